site_name: ssm_zoo
site_description: What happened in this series, and how sure are we?
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/hooks.py]
validation: { anchors: warn, omitted_files: warn }

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            heading_level: 3

nav:
  - index.md
  - choosing.md
  - Detect: [detect.md, calendars.md, reports.md, accuracy.md]
  - Monitor: monitor.md
  - Forecast: forecast.md
  - Impact: impact.md
  - Your own model: [writing-a-model.md, methods.md, results.md]
  - The zoo: [models.md, cards.md, regimes.md, student-t.md, counts.md, extremes.md, particles.md]
  - Other detectors: [classical.md, segmentation.md]
  - In and out: [data.md, files.md, cli.md]
  - At scale: [batches.md, experiments.md, devices.md, clusters.md]
  - Evidence: [calibration.md, reproductions.md, sources.md, performance.md]
  - Reference: [api.md, architecture.md]

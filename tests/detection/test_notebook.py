import json
from pathlib import Path

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "outliers-and-breaks.ipynb"


def test_the_notebook_runs_and_tells_the_truth():
    names = {}
    for cell in json.loads(NOTEBOOK.read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    found = names["found"]
    assert found.events.time.tolist() == [1899]
    assert 0.05 < found.probabilities.outlier[1913] < 0.5
    assert abs(found.fit.forecast(1)["mean"].iloc[0] - names["flow"].loc[1899:].mean()) < 100

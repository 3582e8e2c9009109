"""Reading files and streams, in five stages.

| Stage                 | From                 | To                                             |
|-----------------------|----------------------|------------------------------------------------|
| `formats/`            | bytes                | rows of cells                                  |
| `layout/`             | rows                 | a table with one time a row                    |
| `columns/`            | the table            | which columns are times, values and regressors |
| `parsing`, `timeline` | those columns' cells | numbers and times, by `numbers/` and `dates/`  |
| `reading`             | numbers and times    | a series on its grid                           |
"""

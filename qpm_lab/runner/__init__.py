"""The `qpm` command. docs/batch.md describes it.

A run passes through these modules in turn:

    cli.py                   the commands and their flags
    catalogue.py, plan.py    which notebooks, with which parameters
    execute.py, kernel.py    papermill runs each in a scratch folder
    publish.py               its files and its *record*, a JSON summary, go to the output folder
    book.py, report.py       the pages, index.html and results.csv, from the records
    spectra.py               spectrum.csv, and the figure of a sweep
    copies.py                the notebooks as `qpm init` hands them out
    compare.py               the points of Figures 1-4, beside the committed ones
"""

"""One script a question. Each runs alone, as in `python -m studies.eta_choice --quick`."""

PYTHON ?= python3

.PHONY: demo test lint lowest

demo test lint lowest:
	$(PYTHON) dev.py $@

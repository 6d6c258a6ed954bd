# Each target sets up .venv by itself; see dev.py.
.PHONY: demo test lint bench samples
demo test lint bench samples:
	@python3 dev.py $@

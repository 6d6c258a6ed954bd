"""The numerical runtime. It holds no formula of any queue and never imports SymPy."""

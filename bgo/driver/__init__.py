"""The run and everything that touches the outside: user code, clocks, files, output."""

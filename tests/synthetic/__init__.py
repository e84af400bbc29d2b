"""Drawn and simulated clips with a known truth, for the tests, the benchmarks and the fitting tools."""

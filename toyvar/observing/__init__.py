"""The observer: H(x), the bias, quality control and R, which together give the departures."""

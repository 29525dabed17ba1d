"""An observing system simulation experiment: observe, analyse, forecast and score, in turn."""

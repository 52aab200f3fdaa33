"""The command line, process supervision, Monte Carlo studies, results and reports."""

"""The coat-colour wolves: their measures, the fit to Table 1, the experiment on year effects, and drift."""

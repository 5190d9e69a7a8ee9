"""PADRINO, the database of published IPMs. Its formulas are R text, which is parsed as data and never run."""

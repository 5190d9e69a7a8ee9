"""`padrino`: an audit of the published IPMs in the PADRINO database."""

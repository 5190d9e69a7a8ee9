"""Result objects and their files, plots and pages."""

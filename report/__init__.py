"""What all results share: the folder, the page and the plots' style."""

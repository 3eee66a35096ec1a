"""What ``hero doctor`` does, apart from the command so that ``hero --help`` need not import it."""

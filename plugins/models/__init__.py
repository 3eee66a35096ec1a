"""Score models, their coefficient files, and the tools that fit them."""

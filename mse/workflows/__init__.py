"""The verbs of the public API. Each joins the layers above into one job, from files to files."""

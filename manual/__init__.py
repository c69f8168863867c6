"""What `make docs` needs beside the pages in docs/: the site's settings, and the writer of the pages of keys."""

"""Reading bytes from wherever they are: a file, a pipe, an HTTP server or S3."""

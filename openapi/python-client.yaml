# For openapi-python-client, which knows no picture's media type. With this, the plot routes return their bytes.
content_type_overrides:
  image/svg+xml: application/octet-stream
  image/png: application/octet-stream

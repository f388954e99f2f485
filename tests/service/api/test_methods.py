import pytest


@pytest.mark.parametrize("path", ["/health", "/models", "/docs", "/openapi.json", "/simulate/any", "/absent"])
def test_head_has_the_status_and_headers_of_get(client, path):
    head, get = (client.request(method, path, headers={"X-Request-ID": "1"}) for method in ("HEAD", "GET"))

    assert (head.status_code, head.headers) == (get.status_code, get.headers)


@pytest.mark.parametrize(
    ("method", "path", "allowed"),
    [
        ("PUT", "/simulate", "GET, HEAD, POST"),
        ("POST", "/simulate/any", "GET, HEAD, DELETE"),
        ("HEAD", "/fit", "POST"),
        ("DELETE", "/health", "GET, HEAD"),
        ("POST", "/static-offline-docs/swagger-ui.css", "GET, HEAD"),
    ],
)
def test_allow_names_every_method_of_the_path(client, method, path, allowed):
    response = client.request(method, path)

    assert (response.status_code, response.headers["Allow"]) == (405, allowed)

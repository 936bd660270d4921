"""Reads a node's API with other people's tools, and prints one line: {"checked": [PATH], "metrics": {NAME: VALUE}}.

It validates the OpenAPI document, holds every JSON answer against its schema, and parses the metrics.
"""

import argparse
import json
import urllib.request
from typing import Any

from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate
from prometheus_client.openmetrics.parser import text_string_to_metric_families
from prometheus_client.parser import text_string_to_metric_families as classic_families


def get(url: str) -> str:
    """The body at an address, fetched without a proxy."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return bytes(response.read()).decode()


def closed(schema: Any) -> Any:
    """The schema, made to refuse the keys that it does not describe."""
    if not isinstance(schema, dict):
        return schema
    inner = {key: closed(value) for key, value in schema.items()}
    return {"additionalProperties": False, **inner} if "properties" in schema else inner


def main() -> None:
    """Read one node."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="the node's URL")
    parser.add_argument("id", help="the id of both an order and a change")
    args = parser.parse_args()

    document = json.loads(get(f"{args.url}/api/openapi.json"))
    validate(document)
    components = closed(document["components"])
    checked = []
    for path, operations in document["paths"].items():
        content = operations.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        if schema := content.get("application/json", {}).get("schema"):
            answer = json.loads(get(args.url + path.replace("{id}", args.id)))
            OAS31Validator({**schema, "components": components}).validate(answer)
            checked.append(path)

    text = get(f"{args.url}/metrics")
    list(classic_families(text))
    metrics: dict[str, float] = {}
    for family in text_string_to_metric_families(text):  # type: ignore[no-untyped-call]
        for sample in family.samples:
            metrics[sample.name] = metrics.get(sample.name, 0) + sample.value
    print(json.dumps({"checked": checked, "metrics": metrics}), flush=True)


if __name__ == "__main__":
    main()

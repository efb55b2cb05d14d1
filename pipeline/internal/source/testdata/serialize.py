"""Writes records.json: records from Confluent's own serializers, with the schemas that they registered.

Run it in this directory, after: pip install 'confluent-kafka[avro,protobuf,json]' grpcio-tools
"""

import importlib
import json
import sys
import tempfile
from base64 import b64encode
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext, Serializer
from grpc_tools import protoc  # type: ignore[import-untyped]

AT = datetime(2026, 5, 4, 8, 30, tzinfo=UTC)
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
registry = SchemaRegistryClient.new_client({"url": "mock://"})
records: dict[str, dict[str, Any]] = {}


def write(name: str, serializer: Serializer, value: object, key: bytes | None = None) -> None:
    headers: list[tuple[str, Any]] = []
    data = serializer(value, SerializationContext(name, MessageField.VALUE, headers))
    assert data is not None
    records[name] = {
        "Key": key and b64encode(key).decode(),
        "Value": b64encode(data).decode(),
        "Headers": [{"Key": header, "Value": b64encode(content).decode()} for header, content in headers],
    }


def record(name: str, **fields: object) -> dict[str, Any]:
    return {"type": "record", "name": name, "fields": [{"name": field, "type": kind} for field, kind in fields.items()]}


def avro(schema: object, *references: SchemaReference, **conf: object) -> Serializer:
    serializer: Serializer = AvroSerializer(registry, Schema(json.dumps(schema), "AVRO", list(references)), conf=conf)
    return serializer


def write_avro() -> None:
    draw = record(
        "ads.Draw", experiment="string", split="string", arm={"type": "enum", "name": "Arm", "symbols": ["blue", "red"]}
    )
    registry.register_schema("draw", Schema(json.dumps(draw), "AVRO"))
    uses_draw = SchemaReference("ads.Draw", "draw", 1)
    drawn = {"experiment": "home", "split": "s1", "arm": "red"}
    first = record(
        "Impression", id="long", tags={"type": "array", "items": "string"}, at=MILLIS, draw=["null", "ads.Draw"]
    )
    key = avro({"type": "string"})("u7", SerializationContext("users", MessageField.KEY))
    view = {"id": 2**62 + 1, "tags": ["a", "b"], "at": AT, "draw": drawn}
    write("avro", avro(first, uses_draw), view, key)
    write("avro-organic", avro(first, uses_draw), view | {"draw": None}, key)
    write("avro-header", avro(first, uses_draw, **{"schema.id.serializer": header_schema_id_serializer}), view, b"u7")

    second = record(
        "Impression", draw="ads.Draw", page={"type": "map", "values": "int"}, view_id="string", shown_at="string"
    )
    second["fields"][2]["aliases"] = ["id"]
    evolved = {"draw": drawn, "page": {"x": 1}, "view_id": str(2**62 + 1), "shown_at": AT.isoformat()}
    write("avro-evolved", avro(second, uses_draw), evolved, key)

    money = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    row = record(
        "Value", view="int", amount=money, created={"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
    )
    change = avro(record("Envelope", before=["null", row], after=["null", "Value"], op="string"))
    order = {"view": 41, "amount": Decimal("19.90"), "created": int(AT.timestamp()) * 10**6}
    write("debezium-create", change, {"before": None, "after": order, "op": "c"})
    write("debezium-snapshot", change, {"before": None, "after": order, "op": "r"})
    write("debezium-delete", change, {"before": order, "after": None, "op": "d"})

    either = avro([record("Scroll", depth="int"), record("Click", view="string", at=MILLIS)])
    write("avro-union", either, {"view": "v1", "at": AT})


def write_protobuf() -> None:
    with tempfile.TemporaryDirectory() as built:
        include = Path(protoc.__file__).parent / "_proto"
        protoc.main(["protoc", "-I.", f"-I{include}", f"--python_out={built}", "common.proto", "events.proto"])
        sys.path.append(built)
        events = importlib.import_module("events_pb2")
    view = events.Impression(
        id=2**63 + 1, at=AT, draws=[{"experiment": "home", "split": "s1", "arm": "RED"}], labels={"user": "u7"}
    )
    view.shown.seconds = 3
    view.extra.update({"past": {"spend": 2.5}})
    write("protobuf", ProtobufSerializer(events.Impression, registry), view)
    order = events.Shop.Order(impression="v1", at=int(AT.timestamp()), margin={"value": 0.1})
    write("protobuf-nested", ProtobufSerializer(events.Shop.Order, registry), order)
    in_header = ProtobufSerializer(events.Shop.Order, registry, {"schema.id.serializer": header_schema_id_serializer})
    write("protobuf-header", in_header, order)
    write("protobuf-mail", ProtobufSerializer(events.Shop.Order, registry), events.Shop.Order(mail="m1", at=1))


def main() -> None:
    write_avro()
    write_protobuf()
    click = {"title": "Click", "type": "object", "properties": {"view": {"type": "integer"}, "at": {"type": "string"}}}
    write("json-schema", JSONSerializer(json.dumps(click), registry), {"view": 41, "at": AT.isoformat()})
    schemas = []
    for subject in sorted(registry.get_subjects()):
        for version in registry.get_versions(subject):
            found = registry.get_version(subject, version)
            schemas.append(
                {"subject": subject, "version": version, "id": found.schema_id, "guid": found.guid}
                | found.schema.to_dict()
            )
    lines = [
        ",\n".join(map(json.dumps, schemas)),
        ",\n".join(f'"{name}": {json.dumps(one)}' for name, one in records.items()),
    ]
    Path("records.json").write_text('{{"Schemas": [\n{}\n], "Records": {{\n{}\n}}}}\n'.format(*lines))


if __name__ == "__main__":
    main()

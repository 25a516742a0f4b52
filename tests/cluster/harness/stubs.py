"""Python stubs of the services, generated from proto/ on import."""
import importlib
import shutil
import subprocess
import sys
import tempfile

from .process import ROOT


def generate(folder):
    subprocess.run(
        ["protoc", f"-I{ROOT}/proto", f"--python_out={folder}", f"--grpc_out={folder}",
         f"--plugin=protoc-gen-grpc={shutil.which('grpc_python_plugin')}",
         "thermos/v1/kv.proto", "thermos/v1/admin.proto",
         *(f"thermos/internal/{name}.proto" for name in ("map", "control", "peer"))], check=True)


with tempfile.TemporaryDirectory() as _folder:
    generate(_folder)
    sys.path.insert(0, _folder)
    kv, kv_grpc, admin, admin_grpc = (
        importlib.import_module(f"thermos.v1.{name}")
        for name in ("kv_pb2", "kv_pb2_grpc", "admin_pb2", "admin_pb2_grpc"))
    control, control_grpc, peer, peer_grpc = (
        importlib.import_module(f"thermos.internal.{name}")
        for name in ("control_pb2", "control_pb2_grpc", "peer_pb2", "peer_pb2_grpc"))
    sys.path.remove(_folder)

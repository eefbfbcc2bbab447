"""Run code in a new Jupyter kernel, and keep what it shows as a notebook would."""

import gc
import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import nbformat
from jupyter_client import BlockingKernelClient

# These imports take longer than most notebooks do. So, where possible, kernels are forked from a process that has them.
SLOW_IMPORTS = ["ipykernel.kernelapp", "ipykernel.debugger", "jupyter_client", "nbformat", "pytest"]
SLOW_IMPORTS += ["matplotlib.pyplot", "pandas", "pandas.io.formats.html", "pydantic.main", "scipy.stats"]
OUTPUTS = ("stream", "display_data", "execute_result", "error")

if "forkserver" in multiprocessing.get_all_start_methods():
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(SLOW_IMPORTS)
else:
    processes = multiprocessing.get_context("spawn")


def serve(connection, folder):
    import matplotlib
    from ipykernel.kernelapp import IPKernelApp

    sys.dont_write_bytecode = False  # the fork server is started with Python's flags, which conftest.py cannot change
    os.chdir(folder)
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    os.environ["COLUMNS"] = "80"
    gc.freeze()  # or each collection would visit, and so copy, all that the fork inherited
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    IPKernelApp.launch_instance(["-f", connection, "--HistoryManager.enabled=False", "--log-level=ERROR"])


def connect(connection, process):
    client = BlockingKernelClient(connection_file=connection)
    while process.is_alive():
        try:
            client.load_connection_file()
        except (OSError, ValueError):  # the kernel has not written it yet
            time.sleep(0.01)
        else:
            client.start_channels(hb=False, stdin=False)
            while not client.iopub_channel.msg_ready():  # outputs are lost until that channel is connected
                client.kernel_info(reply=True, timeout=60)
            return client
    raise RuntimeError("the kernel did not start")


@contextmanager
def kernel(folder):
    "A function that runs one cell in `folder`, and returns its outputs."

    def run(source):
        outputs = []

        def keep(message):
            if message["msg_type"] in OUTPUTS:
                output = nbformat.v4.output_from_msg(message)
                if output.output_type == "stream" and outputs and outputs[-1].get("name") == output.name:
                    outputs[-1].text += output.text
                else:
                    outputs.append(output)

        client.execute_interactive(source, output_hook=keep, allow_stdin=False, timeout=600)
        return outputs

    with tempfile.TemporaryDirectory() as private:
        connection = str(Path(private) / "kernel.json")
        process = processes.Process(target=serve, args=(connection, folder))
        process.start()
        try:
            client = connect(connection, process)
            try:
                yield run
            finally:  # channels that a failure leaves open block the garbage collector for ever
                client.shutdown()
                process.join(10)
                client.stop_channels()
        finally:
            process.kill()

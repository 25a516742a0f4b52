"""Sends the tasks of celery_load.py at a steady rate until input ends, whatever the workers do."""
import time

from celery_load import note
from common import input_is_open, report

while input_is_open():
    began = time.monotonic()
    report("accepted", note.delay().id)
    report("took", time.monotonic() - began)
    time.sleep(0.01)

"""Keeps the notes of a run."""

from kilink.progress import Progress


class Notes(Progress):
    def __init__(self):
        self.messages = []

    def note(self, message):
        self.messages.append(message)

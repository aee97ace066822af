"""What the tests of a store ask of it, and of links."""

import sqlite3
from contextlib import closing

import numpy as np


def query(store, text):
    with closing(sqlite3.connect(store / "store.sqlite")) as database, database:
        return database.execute(text).fetchall()


def names_of(link):
    return [tracklet["name"] for tracklet in link["tracklets"]]


def groups(links):
    return sorted(
        sorted(str(own) for part in link["tracklets"] for own in part.get("detections", [part["name"]]))
        for link in links
    )


def changes(links):
    return [(link["id"], link["change"], len(link["tracklets"])) for link in links]


def nights_of(simulation):
    """The rows of each night."""
    days = np.floor(simulation.tracklets["mjd_utc"])
    return [np.flatnonzero(days == day) for day in np.unique(days)]

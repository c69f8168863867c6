"""Finds what makes a figure hard to read: an axis offset, or text that overprints or runs off the edge."""

import itertools


def _tick_labels(axis):
    low, high = sorted(axis.get_view_interval())
    return [
        tick.label1 for tick in axis.get_major_ticks(len(axis.get_majorticklocs())) if low <= tick.get_loc() <= high
    ]


def _texts(figure):
    found = [*figure.texts, *(text for legend in figure.legends for text in legend.get_texts())]
    for axes in (axes for axes in figure.axes if axes.axison):
        titles = [text for text in axes.get_children() if hasattr(text, "get_text")]  # with any annotations
        found += [*titles, axes.xaxis.label, axes.yaxis.label, *_tick_labels(axes.xaxis), *_tick_labels(axes.yaxis)]
    return [text for text in found if text.get_visible() and text.get_text().strip()]


def faults_in(figure):
    figure.canvas.draw()
    offsets = [axis.get_offset_text().get_text() for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    faults = [f"the offset {offset}" for offset in offsets if offset]
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in _texts(figure)]
    for text, box in boxes:
        if not all(figure.bbox.contains(*corner) for corner in box.corners()):
            faults.append(f"{text!r} is cut off")
    for (one, box), (other, other_box) in itertools.combinations(boxes, 2):
        if box.overlaps(other_box):
            faults.append(f"{one!r} is on {other!r}")
    return faults

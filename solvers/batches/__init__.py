"""Many nearby models at once: the host solves a few *anchors*, and a device finishes the rest from them."""

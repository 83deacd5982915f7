"""An OME-TIFF's description, made true of a file whose pages are in order."""

from xml.etree import ElementTree


def for_pages_in_order(xml: str, image: int, axes: str, pages: int) -> str:
    """Keep one image of the description. `axes` are the letters of its stack, the slowest first."""
    root = ElementTree.fromstring(xml)
    namespace = root.tag[: root.tag.find("}") + 1]
    images = root.findall(f"{namespace}Image")
    for other in images[:image] + images[image + 1 :]:
        root.remove(other)
    pixels = images[image].findall(f"{namespace}Pixels")[0]
    for entry in pixels.findall(f"{namespace}TiffData"):
        pixels.remove(entry)
    fastest_first = [letter for letter in axes[::-1] if letter in "CZT"]
    pixels.set("DimensionOrder", "XY" + "".join(dict.fromkeys([*fastest_first, *"CZT"])))
    entry = ElementTree.Element(f"{namespace}TiffData", IFD="0", PlaneCount=str(pages))
    pixels.insert(len(pixels.findall(f"{namespace}Channel")), entry)
    for node in root.iter():  # tifffile and Bio-Formats expect no prefix
        node.tag = node.tag.removeprefix(namespace)
    if namespace:
        root.set("xmlns", namespace[1:-1])
    return ElementTree.tostring(root, "utf-8", xml_declaration=True).decode()

"""Seeded habitats: files for the product, and the same arrays in an .npz for the peers."""

import functools
import json
from pathlib import Path

import numpy as np

REGIONS = ["matrix", "poor", "fair", "rich"]


@functools.cache
def patchy_square(size, border_size=None):
    """Nine pentagons in the unit square, in triangles of that size. Returns the [habitat] table."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.Binary", 1)
    geo, random = gmsh.model.geo, np.random.default_rng(1)

    def loop(corners, size):
        points = [geo.addPoint(z.real, z.imag, 0, size) for z in corners]
        return geo.addCurveLoop([geo.addLine(points[k - 1], points[k]) for k in range(len(points))])

    borders = []
    for row, column in np.ndindex(3, 3):
        turns = (np.arange(5) + random.uniform(0, 0.6, 5)) / 5 + random.uniform()
        corners = complex(column + 0.5, row + 0.5) + random.uniform(0.25, 0.45, 5) * np.exp(
            2j * np.pi * turns
        )
        borders.append(loop(corners / 3, border_size or size))
    matrix = geo.addPlaneSurface([loop([0j, 1 + 0j, 1 + 1j, 1j], size), *borders])
    pentagons = [geo.addPlaneSurface([border]) for border in borders]
    geo.synchronize()
    groups = [[matrix], pentagons[0::3], pentagons[1::3], pentagons[2::3]]
    for name, surfaces in zip(REGIONS, groups, strict=True):
        gmsh.model.addPhysicalGroup(2, surfaces, name=name)
    gmsh.model.mesh.generate(2)

    path = Path(f"patchy-{size:g}-{border_size}.msh").resolve()
    gmsh.write(str(path))
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells = [np.concatenate([gmsh.model.mesh.getElementsByType(2, s)[1] for s in group]) for group in groups]
    gmsh.finalize()
    np.savez(
        path.with_suffix(".npz"),
        points=points.reshape(-1, 3)[np.argsort(tags), :2],
        cells=np.concatenate(cells).astype(np.int64).reshape(-1, 3) - 1,
        regions=np.repeat(range(len(groups)), [len(group) // 3 for group in cells]),
    )
    return {"mesh": str(path)}


def planar_network(patches):
    """Random points in the unit square, linked to their Delaunay neighbours. Returns the [habitat] table."""
    from scipy.spatial import Delaunay

    points = np.random.default_rng(1).random((patches, 2))
    sides = Delaunay(points).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    edges = np.unique(np.sort(sides, axis=1), axis=0)
    np.savetxt("nodes.csv", np.c_[range(patches), points], "%d,%.17g,%.17g", header="id,x,y", comments="")
    np.savetxt("edges.csv", edges, "%d,%d", header="from,to", comments="")
    np.savez("nodes.npz", points=points, edges=edges)
    return {"nodes": str(Path("nodes.csv").resolve()), "edges": str(Path("edges.csv").resolve())}


def scattered_patches(patches):
    """Random points, about one to a unit of area, all linked by a kernel. Returns the [habitat] table."""
    random = np.random.default_rng(1)
    points, area = patches**0.5 * random.random((patches, 2)), 10 ** random.uniform(-2, 2, patches)
    np.savetxt("scattered.csv", np.c_[points, area], "%.17g", ",", header="x,y,area", comments="")
    np.savez("scattered.npz", points=points, area=area)
    return {"nodes": str(Path("scattered.csv").resolve()), "kernel": "exp(-d)"}


def land_cover(pixels, shares, pixel_size=30):
    """A square reserve of classes 1, 2, … in these shares, in patches of all sizes from one pixel up.

    Returns the [habitat] table and the raster's path. The pixel size is in metres.
    """
    import rasterio
    from scipy.ndimage import gaussian_filter

    random = np.random.default_rng(1)
    layers = [gaussian_filter(random.normal(size=(pixels, pixels)), width) for width in (1, 3, 10, 40)]
    field = sum(layer / layer.std() for layer in layers)
    cover = np.digitize(field, np.quantile(field, np.cumsum(shares)[:-1])).astype(np.uint8)

    crs, west, south, side = "EPSG:32612", 500_000, 4_100_000, pixels * pixel_size
    outline, raster = (Path(f"reserve-{pixels}.{suffix}").resolve() for suffix in ("geojson", "tif"))
    ring = [[west + side * i, south + side * j] for i, j in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]]
    outline.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    transform = rasterio.Affine(pixel_size, 0, west, 0, -pixel_size, south + side)
    with rasterio.open(raster, "w", "GTiff", pixels, pixels, 1, crs, transform, "uint8") as file:
        file.write(cover + 1, 1)
    np.savez(outline.with_suffix(".npz"), cover=cover, pixel_size=pixel_size / 1000)
    return {"outline": str(outline), "crs": crs, "unit": "km", "cell_size": 0.25}, str(raster)

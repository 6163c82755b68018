"""A small valid file of each text format that we parse ourselves."""

import json

from mfs_eeg.geometry.subdivision import icosphere

POINTS = {
    "Cz": (0.5, 1.25, 95.5),
    "T7": (-84.5, 0.5, 2.5),
    "T8": (84.5, 0.5, 2.5),
    "Fpz": (0.5, 98.5, 3.5),
    "Oz": (0.5, -99.5, 4.5),
}
VERTICES, FACES = icosphere(0)


def lines(pattern):
    """Fill the pattern once for each electrode, in mm unless it says `metres`."""
    return "".join(
        pattern.format(
            number=number,
            name=name,
            x=x,
            y=y,
            z=z,
            metres=f"{x / 1e3} {y / 1e3} {z / 1e3}",
            theta=20 * number,
            phi=70 * number - 200,
        )
        + "\n"
        for number, (name, (x, y, z)) in enumerate(POINTS.items(), 1)
    )


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values)


def tri(vertices, faces):
    points = "".join(" ".join(map(str, [*point, 0, 0, 1])) + "\n" for point in vertices)
    corners = "".join(f"{a} {b} {c}\n" for a, b, c in faces)
    return f"- {len(vertices)}\n{points}- {len(faces)} {len(faces)} {len(faces)}\n{corners}"


ELECTRODES = {
    "header.csv": "Subject 1\nname,x,y,z,status\n-,mm,mm,mm,-\n"
    + lines('"{name}",{x},{y},{z},good'),
    "commas.csv": lines("{name};{x};{y};{z}").replace(".", ","),
    "angles.txt": "Site Theta Phi\n" + lines("{name} {theta} {phi}"),
    "cap.sfp": lines("{name}\t{x}\t{y}\t{z}"),
    "cap.xyz": lines("{number} {x} {y} {z} {name}"),
    "cap.ced": "Number\tlabels\tX\tY\tZ\n" + lines("{number}\t{name}\t{x}\t{y}\t{z}"),
    "cap.loc": lines("{number} {phi} 0.{number} {name}.."),
    "besa.elp": lines("EEG {name} {theta} {phi}"),
    "polhemus.elp": "3 2\n//Probe file\n%F 0.1 0 0\n%F 0 0.07 0\n%F 0 -0.07 0\n"
    + lines("%S 400\n%N {name}\n{metres}"),
    "cap.hpts": "cardinal 1 -70 0 0\ncardinal 2 0 100 0\ncardinal 3 70 0 0\n"
    + lines("eeg {name} {x} {y} {z}"),
    "cap.dat": "Nasion 78 0 100 0\nCentroid 67 0 0 0\n" + lines("{name} 69 {x} {y} {z}"),
    "cap.csd": "// Label Theta Phi Radius X Y Z\n" + lines("{name} {theta} {phi} 1 {x} {y} {z} 0"),
    "cap.elc": "UnitPosition mm\nNumberPositions= 5\nPositions\n"
    + lines("{name} : {x} {y} {z}")
    + "Labels\n"
    + lines("{name}"),
    "egi.xml": '<?xml version="1.0"?>\n<coordinates>\n'
    + lines("<sensor><name>{name}</name><x>{x}e-1</x><y>{y}e-1</y><z>{z}e-1</z></sensor>")
    + "</coordinates>",
    "cap.bvct": "<File><CapTrakElectrodeList>\n"
    + lines("<Entry><Name>{name}</Name><X>{x}</X><Y>{y}</Y><Z>{z}</Z></Entry>")
    + "</CapTrakElectrodeList></File>",
    "cap.bvef": "<Electrodes>\n"
    + lines(
        "<Electrode><Name>{name}</Name><Theta>{theta}</Theta><Phi>{phi}</Phi>"
        "<Radius>1</Radius></Electrode>"
    )
    + "</Electrodes>",
    "sub_electrodes.tsv": "name\tx\ty\tz\n" + lines("{name}\t{x}\t{y}\t{z}"),
}
RECORDINGS = {
    "columns.csv": "time (ms),Cz (uV),T7 (uV),T8 (uV)\n0,1.5,2,3\n1,4,5.5,6\n2,7,8,-9e-1\n",
    "rows.tsv": "time\t0\t0.1\t0.2\nCz\t1\t2\t3\nT7\t4\t5\t6\n",
    "bare.txt": "1e-6 2e-6 3e-6\n4e-6 5e-6 6e-6\n",
}
SURFACES = {
    "brain.tri": tri((50 * VERTICES).round(2), FACES),
    "freesurfer.tri": f"12\n{rows((50 * VERTICES).round(2))}20\n{rows(FACES + 1)}",
    "asa.bnd": f"NumberPositions= 12\nUnitPosition mm\nPositions\n{rows((50 * VERTICES).round(2))}"
    f"NumberPolygons= 20\nTypePolygons= 3\nPolygons\n{rows(FACES)}",
    "head.geom": '# Domain Description 1.1\nInterfaces 1\nInterface Cortex: "brain.tri"\n'
    "Domains 2\nDomain Brain: -Cortex\nDomain Air: +Cortex\n",
}
COMPANIONS = {
    "head.cond": "# Properties Description 1.0 (Conductivities)\nAir 0.0\nBrain 0.33\n",
    "sub_coordsystem.json": json.dumps(
        {
            "EEGCoordinateSystem": "CapTrak",
            "EEGCoordinateUnits": "mm",
            "AnatomicalLandmarkCoordinates": {
                "NAS": [0, 100, 0],
                "LPA": [-70, 0, 0],
                "RPA": [70, 0, 0],
            },
        },
        indent=1,
    ),
}
# The file that is opened so that its companion gets read.
OPENED_FOR = {"head.cond": "head.geom", "sub_coordsystem.json": "sub_electrodes.tsv"}
FILES = ELECTRODES | RECORDINGS | SURFACES | COMPANIONS

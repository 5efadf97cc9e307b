"""Small generated datasets in each benchmark's documented layout, quirks included.

Each function returns the files by path. In numeric tables, column n holds n plus a little noise,
so that a test can tell which column a channel came from.
"""

import gzip
import io
import zipfile

import numpy as np
import scipy.io


def numbered(rows, columns, seed=0):
    return np.arange(1, columns + 1) + np.random.default_rng(seed).uniform(0, 0.4, (rows, columns))


def text(table, layout="%.9g", **options):
    buffer = io.BytesIO()
    np.savetxt(buffer, table, layout, **options)
    return buffer.getvalue()


def matlab(**arrays):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, arrays)
    return buffer.getvalue()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def unpack(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def opportunity():
    files = {}
    runs = ["S1-ADL1", "S1-ADL2", "S2-ADL4", "S2-ADL5", "S3-ADL4", "S3-ADL5", "S4-Drill"]
    for seed, run in enumerate(runs):
        table = numbered(90, 250, seed)
        table[:, 0], table[:, 249] = np.round(np.arange(90) * 1000 / 30), np.repeat([0, 405506], 45)
        table[:, 1:37] = table[10:12, 40] = np.nan
        files[f"OpportunityUCIDataset/dataset/{run}.dat"] = text(table).replace(b"nan", b"NaN")
    return files


def pamap2():
    files = {}
    for name in [*(f"Protocol/subject{p}" for p in (101, 105, 106, 109)), "Optional/subject101"]:
        table = numbered(1500, 54, len(files))
        table[:, 0] = 8.38 + np.arange(1500) / 100
        table[:, 1] = np.repeat([0, 20 if "Optional" in name else 4, 24], [100, 700, 700])
        table[np.arange(1500) % 11 > 0, 2] = table[50:53, 3:20] = np.nan
        files[f"PAMAP2_Dataset/{name}.dat"] = text(table).replace(b"nan", b"NaN")
    return files


def gotov():
    files = {}
    for person in (2, 5, 7, 6, 17, 28, 33, 35, 9, 13, 20, 30, 31):
        for index, place in enumerate(("ankle", "chest", "wrist")):
            lines = ['"","time","x","y","z","labels"']
            for row, (x, y, z) in enumerate(numbered(300, 3, person) + 3 * index):
                label = "NA" if row < 20 else '"standing"' if row < 160 else '"cycling"'
                time_ms = 1_456_000_000_000 + round(row * 1000 / 85.7) + 4 * index
                lines.append(f'"{row + 1}",{time_ms},{x},{y},{z},{label}')
            name = f"Activity_Measurements/GOTOV{person:02}/GOTOV{person:02}-GENEActiv-{place}.csv"
            if (person, place) != (7, "chest"):
                files[name] = "\n".join(lines) + "\n"
    return files


def daphnet():
    table = numbered(200, 11)
    table[:, 0], table[:, 10] = np.arange(200) * 1000 // 64, np.repeat([0, 1, 2, 1], 50)
    table[150:, 0] += 50_000
    return {"dataset_fog_release/dataset/S03R02.txt": text(table, "%d")}


def hapt():
    return {
        "RawData/acc_exp01_user07.txt": text(numbered(30, 3)),
        "RawData/gyro_exp01_user07.txt": text(numbered(30, 3) + 3),
        "RawData/labels.txt": "1 7 5 3 10\n1 7 12 11 30\n",
        "activity_labels.txt": "1 WALKING   \n",
    }


def uci_har():
    files = {}
    channels = [f"{kind}_{a}" for kind in ("body_acc", "body_gyro", "total_acc") for a in "xyz"]
    for part, people in {"train": "1\n1\n", "test": "2\n2\n"}.items():
        files[f"UCI HAR Dataset/{part}/subject_{part}.txt"] = people
        files[f"UCI HAR Dataset/{part}/y_{part}.txt"] = "1\n6\n"
        for index, channel in enumerate(channels, start=1):
            name = f"UCI HAR Dataset/{part}/Inertial Signals/{channel}_{part}.txt"
            files[name] = text(np.full((2, 128), index), "%16.7e", newline="\r\n")
            files[f"__MACOSX/{name}"] = b"\0\5"
    return files


def unimib():
    windows = np.tile(np.repeat([1.0, 2, 3], 151), (2, 1))
    return {
        "UniMiB-SHAR/data/acc_data.mat": matlab(acc_data=windows),
        "UniMiB-SHAR/data/acc_labels.mat": matlab(acc_labels=np.uint8([[3, 30, 1], [17, 30, 2]])),
    }


def wisdm():
    def record(row, label="Walking"):
        return f"33,{label},{49_105_962_326_000 + row * 50_000_000},1.1,2.2,3.3"

    lines = [f"{record(0)};", f"{record(1)},;", "", f"{record(2)};{record(3)};"]
    lines += [record(4).removesuffix("3.3"), "33,Walking,0,0,0,0.0;"]
    lines += [f"{record(row, 'Jogging')};" for row in range(5, 30)]
    return {"WISDM_ar_v1.1/WISDM_ar_v1.1_raw.txt": "\n".join(lines)}


def wisdm2019():
    lines = [
        f"1600,{letter},{start + row * 50_000_000},1.1,2.2,3.3;\n"
        for letter, start in [("A", 90_000_000_000_000), ("O", 80_000_000_000_000)]
        for row in range(20)
    ]
    return {
        "wisdm-dataset/raw/watch/accel/data_1600_accel_watch.txt": "".join(lines),
        "wisdm-dataset/raw/phone/accel/data_1600_accel_phone.txt": "1600,A,1,9,9,9;\n",
    }


def usc_had():
    fields = {"sensor_readings": numbered(40, 6), "activity_numbr": "2", "subject": "1"}
    return {"USC-HAD/Subject14/a11t2.mat": matlab(**fields)}


def dated_rows(rows, ending=lambda _: ""):
    times = np.datetime64("2016-04-13T11:14:16.370") + np.arange(rows) * 10
    return "".join(
        f"{t},1.1,2.2,3.3{ending(i)}\n".replace("T", " ", 1) for i, t in enumerate(times)
    )


def selfback():
    return {
        "selfBACK/w/walk_mod/026.csv": "time,x,y,z\n" + dated_rows(50),
        "selfBACK/t/walk_mod/026.csv": "time,x,y,z,class\n" + dated_rows(9, lambda _: ",1"),
    }


def adl_hmp():
    name, rows = "Accelerometer-2011-03-24-09-51-07-walk-m11.txt", "63 42 0\r\n" * 20
    return {f"HMP_Dataset/Walk/{name}": rows, f"HMP_Dataset/Walk_MODEL/{name}": rows[:90]}


def leotta():
    header = "Timestamp UTC,Accelerometer X,Accelerometer Y,Accelerometer Z\n"
    return {
        "wrist/wrist_X_08.csv": header + dated_rows(30),
        "wrist/wrist_Y_08.csv": "label\n" + "0.0\n" * 10 + "14.0\n" * 20,
    }


SCHEMES = (
    "Walmsley2020",
    "Doherty2018",
    "WillettsSpecific2018",
    "WillettsMET2018",
    "DohertySpecific2018",
)


def capture24():
    columns = ",".join(f"label:{name}" for name in ("Willetts2018", *SCHEMES))
    annotations = [
        ",",
        ",7030 sleeping;MET 0.95",
        ',"leisure;17250 walking, fast;MET 3.5"',
        ",new;1",
    ]
    rows = "time,x,y,z,annotation\n" + dated_rows(40, lambda row: annotations[row // 10])
    return {
        "capture24/P001.csv.gz": gzip.compress(rows.encode()),
        "capture24/metadata.csv": "pid,age,sex\nP001,38-52,F\n",
        "capture24/annotation-label-dictionary.csv": f"annotation,{columns}\n"
        f"{annotations[1][1:]},sleep,{','.join('a' + n for n in SCHEMES)}\n"
        f"{annotations[2][1:]},walking,{','.join('b' + n for n in SCHEMES)}\n",
    }

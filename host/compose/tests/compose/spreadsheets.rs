//! Parts lists as spreadsheets export them.

use imc_compose::read_parts;
use proptest::prelude::*;

use crate::{CYLINDERS, parts};

fn refusal(list: impl AsRef<[u8]>) -> String {
    read_parts("parts.csv", list.as_ref()).unwrap_err()
}

#[test]
fn every_export_reads_the_same_as_the_clean_file() {
    let semicolons = CYLINDERS.replace(',', ";");
    let rows = |edit: fn(&str) -> String| CYLINDERS.lines().map(edit).collect::<Vec<_>>().join("\r\n");
    let exports: [Vec<u8>; 11] = [
        CYLINDERS.replace("250", "2.5E+02").into(),
        format!("sep=;\n{semicolons}").into(),
        semicolons.replace("0;2", "0,00 €;2").replace(";1;", ";1,0;").into(),
        format!("\u{feff}{CYLINDERS}").into(),
        format!("\u{feff}{}", CYLINDERS.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("Cylinders in stock, by part; price list,,,,\n\n{CYLINDERS},,,,\n").into(),
        rows(|row| format!("{row}\r\n")).into(),
        rows(|row| format!("shelf,{row},\"a note, long\"")).into(),
        rows(|row| row.rsplit(',').map(|cell| format!(" \"{cell}\"")).collect::<Vec<_>>().join(",")).into(),
        CYLINDERS.replace("part,stroke,power,price,stock", "PART, Stroke (mm) ,Power,Price [EUR],Qty").into(),
        CYLINDERS.replace("pneumatic", "Pneumatic ").replace("electric", "ELECTRICAL").into(),
    ];
    for export in exports {
        assert_eq!(parts(&export), parts(CYLINDERS), "{}", String::from_utf8_lossy(&export));
    }
}

#[test]
fn a_thousands_separator_is_read_only_when_the_file_settles_it() {
    let prices = |a: &str, b: &str| format!("part;stroke;power;price;stock\na;1;electric;{a};1\nb;1;electric;{b};1");
    for (a, b) in
        [("1.200", "9,50"), ("1,200", "9.5"), ("1 200", "3"), ("1.200,00", "3"), ("$1,200.00", "$3"), ("1'200", "3")]
    {
        assert_eq!(parts(prices(a, b))[0].price, 1200.into(), "{a}");
    }
    assert_eq!(
        refusal(prices("1.200", "950")),
        "error: parts.csv, cell D2 (price): `1.200` could be 1200 or 1.200; write 1200, or 1.2000 for the smaller"
    );
}

#[test]
fn every_bad_cell_is_named() {
    let list = "part,stroke,power,price,stock,package\r\n\r\na,0,steam,-5,1.5,Cylinder\r\n\r\nA,2 mm,electric,,2\r\nb,2 in,electric,2k,1\r\nc,1,5,electric,200,2,x";
    assert_eq!(
        Vec::from_iter(refusal(list).lines().map(|line| line.trim_start_matches("error: parts.csv, cell "))),
        [
            "B3 (stroke): a stroke must be above 0",
            "C3 (power): `steam` is not pneumatic, electric or hydraulic",
            "D3 (price): `-5` is not a number of 0 or more",
            "E3 (stock): `1.5` is not a whole number",
            "F3 (package): `Cylinder` is no package; write `vendor/name@VERSION` in lower case, or the path of a .wasm file",
            "A5 (part): `A` is in row 3 too; list each part once",
            "D5 (price): it is empty; fill it in, or delete the row",
            "B6 (stroke): `2 in` is not in mm, as row 5 is; use one unit for the column",
            "D6 (price): `2k` is not a number of 0 or more",
            "G7: the row is longer than the header; quote any cell that holds the separator",
        ]
    );
}

#[test]
fn a_file_that_is_no_parts_list_is_told_why() {
    assert!(refusal("").contains("has no header row"));
    assert!(refusal("Stock\npart,stroke,power,stock\n").contains("has no column `price` in its header, row 2"));
    assert!(refusal("part,stroke,power,price,stock,Price\n").contains("a second column `price`, at cell F1"));
    assert!(refusal("part,stroke,power,price,stock\n").contains("has no parts"));
    assert!(refusal(b"PK\x03\x04").contains("export its sheet as CSV"));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_cell_is_read_or_named(cell in "[0-9.,' €é-]{0,9}") {
        match read_parts("parts.csv", format!("part;stroke;power;price;stock\na;1;electric;{cell};1").as_bytes()) {
            Ok(parts) => prop_assert!(parts[0].price >= 0.into() && !cell.contains('-')),
            Err(message) => prop_assert!(message.contains("cell D2"), "{message}"),
        }
    }
}

//! The checks themselves, on small samples.

use crate::{Sources, circles, imports, sizes};

/// The circles in a library of the modules `a` and `b`. `files` are named from `src/`.
fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
    let mut sources = Sources::new();
    let defaults = [("lib.rs", "mod a; mod b;"), ("a.rs", ""), ("b.rs", "")];
    for (name, text) in defaults.iter().chain(files) {
        sources.insert(format!("src/{name}"), text.to_string());
    }
    circles::find(&imports::find(&sources))
}

/// Whether this text in `a.rs` closes a circle with a `b.rs` that imports it.
fn imports_b(text: &str) -> bool {
    !circles_in(&[("a.rs", text), ("b.rs", "use crate::a::A;")]).is_empty()
}

#[test]
fn a_circle_is_named_with_the_imports_that_make_it() {
    let circles = circles_in(&[
        ("lib.rs", "mod a; mod b; mod c;"),
        ("a.rs", "use crate::b::B;"),
        ("b.rs", "use crate::c::C;"),
        ("c.rs", "use crate::a::A;"),
    ]);
    let expected = "a -> b -> c -> a
    src/a.rs imports src/b.rs
    src/b.rs imports src/c.rs
    src/c.rs imports src/a.rs";
    assert_eq!(circles, [expected]);
}

#[test]
fn every_way_to_name_a_module_is_an_import() {
    for text in [
        "use crate::b;",
        "pub use super::b::B as C;",
        "use crate::{a::A, b::{self, B},};",
        "use {crate::b::*, std::io};",
        "use crate::*; fn f() { b::g() }",
        "fn f(value: crate::b::B) {}",
        "fn f() { println!(\"{}\", super::b::g::<u8>()) }",
        "mod inline { use super::super::b::B; }",
        "#[cfg(not(test))] use crate::b::B;",
        "#[cfg(test)] mod tests; use crate::b::B;",
        "struct S { #[cfg(test)] probe: u8, value: crate::b::B }",
    ] {
        assert!(imports_b(text), "{text}");
    }
}

#[test]
fn tests_comments_strings_and_other_crates_are_not_imports() {
    for text in [
        "#[cfg(test)] use crate::b::{B, C};",
        "#[cfg(test)] mod tests { use crate::b::B; }",
        "#[cfg(test)] fn f<T, U>(value: crate::b::B) {}",
        "/// [`crate::b::B`]\nconst TEXT: &str = \"crate::b::B\"; // crate::b::B",
        "use other::b::B; fn f() { other::b::g() }",
        "mod inline { use super::b::B; }",
        "pub(in crate::b) struct S;",
    ] {
        assert!(!imports_b(text), "{text}");
    }
}

#[test]
fn folders_make_a_circle_even_where_their_files_do_not() {
    let circles = circles_in(&[
        ("a.rs", "pub mod x; pub mod y;"),
        ("a/x.rs", "use crate::b::B;"),
        ("a/y.rs", ""),
        ("b.rs", "use crate::a::y::Y;"),
    ]);
    assert_eq!(circles.len(), 1);
    assert!(circles[0].starts_with("a -> b -> a\n"), "{circles:?}");
}

#[test]
fn a_parent_that_imports_one_child_may_be_imported_by_none() {
    let with_parent = |parent| {
        circles_in(&[
            ("a.rs", parent),
            ("a/x.rs", ""),
            ("a/y.rs", "use super::{A, x::X};"),
        ])
    };
    assert!(with_parent("mod x; mod y;").is_empty());
    assert_eq!(with_parent("mod x; mod y; pub use x::X;").len(), 1);
    assert_eq!(with_parent("mod x; mod y; fn f() { x::g() }").len(), 1);
}

#[test]
fn a_path_is_followed_through_an_imported_module() {
    let circles = circles_in(&[
        ("a.rs", "mod x; mod y;"),
        (
            "a/x.rs",
            "use crate::a as parent; fn f() { parent::y::g() }",
        ),
        ("a/y.rs", "use super::x::X;"),
    ]);
    assert_eq!(circles.len(), 1);
    assert!(
        circles[0].starts_with("a::x -> a::y -> a::x\n"),
        "{circles:?}"
    );
}

#[test]
fn a_folder_may_have_fourteen_files() {
    let folder_of = |count: usize| -> Sources {
        (0..count)
            .map(|index| (format!("src/a/{index}.rs"), String::new()))
            .collect()
    };
    assert!(sizes::crowded_folders(&folder_of(14)).is_empty());
    assert_eq!(
        sizes::crowded_folders(&folder_of(15)),
        ["src/a/ has 15 files, over 14"]
    );
}

#[test]
fn a_line_may_have_a_hundred_characters() {
    let text = format!("{}\n{}\n", "é".repeat(100), "x".repeat(101));
    let sources = Sources::from([("src/a.rs".to_owned(), text)]);
    assert_eq!(
        sizes::long_lines(&sources),
        ["src/a.rs:2 has 101 columns, over 100"]
    );
}

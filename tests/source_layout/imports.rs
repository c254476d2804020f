//! Works out which of the library's files import which.

use crate::Sources;
use crate::scanner::{self, NamedPath, Scan, Segments};
use std::collections::{BTreeMap, BTreeSet};

/// One file names something in another. Each is given by its module's path from the crate's root.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Import {
    pub from: Segments,
    pub to: Segments,
}

/// Each module that has a file of its own.
type Modules = BTreeMap<Segments, Scan>;

pub fn find(sources: &Sources) -> BTreeSet<Import> {
    let modules = scan_modules(sources);
    let mut imports = BTreeSet::new();
    for (module, scan) in &modules {
        for path in &scan.paths {
            let Some(target) = resolve(&modules, module, path) else {
                continue;
            };
            let to = containing_file(&modules, target);
            if to != *module {
                imports.insert(Import {
                    from: module.clone(),
                    to,
                });
            }
        }
    }
    imports
}

pub fn file_name(module: &[String]) -> String {
    if module.is_empty() {
        return "src/lib.rs".to_owned();
    }
    format!("src/{}.rs", module.join("/"))
}

/// Follows `mod` declarations from the root, which leaves out the files that only tests use.
fn scan_modules(sources: &Sources) -> Modules {
    let mut modules = Modules::new();
    let mut unread = vec![Segments::new()];
    while let Some(module) = unread.pop() {
        let file = file_name(&module);
        let Some(source) = sources.get(&file) else {
            panic!("{file} is missing; a module is `x.rs`, beside its folder `x/`");
        };

        let scan = scanner::scan(source);
        for child in &scan.child_modules {
            unread.push([module.as_slice(), child].concat());
        }
        modules.insert(module, scan);
    }
    modules
}

/// The path from the crate's root, or `None` for one that leads into no module of this crate.
fn resolve(modules: &Modules, file: &[String], path: &NamedPath) -> Option<Segments> {
    if let Some(resolved) = resolve_directly(modules, file, path) {
        return Some(resolved);
    }

    // The first segment may be a name that a `use` brought in.
    let (first, rest) = path.segments.split_first()?;
    modules[file].paths.iter().find_map(|used| {
        let binding = used.binding.as_ref()?;
        let mut resolved = resolve_directly(modules, file, used)?;
        if binding == "*" {
            resolved.push(first.clone());
        } else if binding != first {
            return None;
        }
        modules
            .contains_key(&resolved)
            .then(|| [&resolved, rest].concat())
    })
}

/// Resolves a path that starts with `crate`, `self`, `super` or the name of a child module.
fn resolve_directly(modules: &Modules, file: &[String], path: &NamedPath) -> Option<Segments> {
    let mut resolved = [file, &path.scope].concat();

    let first = path.segments.first()?;
    let child = [resolved.as_slice(), std::slice::from_ref(first)].concat();
    let is_keyword = matches!(first.as_str(), "crate" | "self" | "super");
    if !is_keyword && !modules.contains_key(&child) {
        return None;
    }

    for segment in &path.segments {
        match segment.as_str() {
            "crate" => resolved.clear(),
            "self" => {}
            "super" => {
                resolved.pop();
            }
            _ => resolved.push(segment.clone()),
        }
    }
    Some(resolved)
}

/// The module whose file defines or re-exports the item at `path`.
fn containing_file(modules: &Modules, mut path: Segments) -> Segments {
    while !modules.contains_key(&path) {
        path.pop();
    }
    path
}

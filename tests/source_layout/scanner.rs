//! Lists the modules that one file declares and the paths that it names, outside test code.
//!
//! It reads tokens rather than a syntax tree, so that it sees into the arguments of macros too.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

/// The segments of a path, such as `["super", "table", "Row"]`.
pub type Segments = Vec<String>;

#[derive(Default)]
pub struct Scan {
    /// The modules that have files of their own, by their path from this file's module.
    pub child_modules: Vec<Segments>,
    pub paths: Vec<NamedPath>,
}

/// A path as it is written, in a `use` or anywhere else.
pub struct NamedPath {
    /// The inline modules around it, outermost first.
    pub scope: Segments,
    pub segments: Segments,
    /// The name that a `use` binds it to, or `*` for a glob.
    pub binding: Option<String>,
}

pub fn scan(source: &str) -> Scan {
    let tokens: TokenStream = source.parse().expect("the file is Rust");
    let mut scan = Scan::default();
    scan.read_block(&Vec::from_iter(tokens), &[]);
    scan
}

impl Scan {
    fn read_block(&mut self, mut tokens: &[TokenTree], scope: &[String]) {
        while !tokens.is_empty() {
            tokens = self.read_next(tokens, scope);
        }
    }

    /// Reads what `tokens` starts with, and returns what follows it.
    fn read_next<'a>(&mut self, tokens: &'a [TokenTree], scope: &[String]) -> &'a [TokenTree] {
        use TokenTree::{Group, Ident};

        match tokens {
            [hash, Group(attribute), rest @ ..] if is(hash, "#") && is_cfg_test(attribute) => {
                skip_item(rest)
            }
            // `pub(in path)` imports nothing.
            [keyword, Group(group), rest @ ..] if is(keyword, "pub") && starts_with_in(group) => {
                rest
            }
            [keyword, Ident(name), body, rest @ ..] if is(keyword, "mod") => {
                let module = [scope, &[name.to_string()]].concat();
                match body {
                    Group(body) => self.read_block(&tokens_of(body), &module),
                    _ => self.child_modules.push(module),
                }
                rest
            }
            [keyword, rest @ ..] if is(keyword, "use") => self.read_use_tree(rest, scope, &[]),
            [Ident(_), rest @ ..] if after_separator(rest).is_some() => {
                let (segments, rest) = read_segments(tokens);
                self.paths.push(NamedPath {
                    scope: scope.to_vec(),
                    segments,
                    binding: None,
                });
                rest
            }
            [Group(group), rest @ ..] => {
                self.read_block(&tokens_of(group), scope);
                rest
            }
            _ => &tokens[1..],
        }
    }

    /// Reads a tree such as `a::{self, b as c, d::*}`, and returns what follows it.
    fn read_use_tree<'a>(
        &mut self,
        tokens: &'a [TokenTree],
        scope: &[String],
        prefix: &[String],
    ) -> &'a [TokenTree] {
        let (own_segments, rest) = read_segments(tokens);
        let mut segments = [prefix, &own_segments].concat();
        segments.pop_if(|last| last == "self");

        let binding = match rest {
            [TokenTree::Group(branches), rest @ ..] => {
                for branch in tokens_of(branches).split(|token| is(token, ",")) {
                    if !branch.is_empty() {
                        self.read_use_tree(branch, scope, &segments);
                    }
                }
                return rest;
            }
            [star, ..] if is(star, "*") => Some("*".to_owned()),
            [keyword, alias, ..] if is(keyword, "as") => Some(alias.to_string()),
            _ => segments.last().cloned(),
        };
        self.paths.push(NamedPath {
            scope: scope.to_vec(),
            segments,
            binding,
        });
        rest
    }
}

/// Reads names with `::` between them, and returns them with what follows.
fn read_segments(mut tokens: &[TokenTree]) -> (Segments, &[TokenTree]) {
    let mut segments = Segments::new();
    while let [TokenTree::Ident(name), rest @ ..] = tokens {
        segments.push(name.to_string());
        match after_separator(rest) {
            Some(rest) => tokens = rest,
            None => return (segments, rest),
        }
    }
    (segments, tokens)
}

/// What follows the `::` that `tokens` starts with, if it does.
fn after_separator(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    match tokens {
        [TokenTree::Punct(first), second, rest @ ..] => {
            let is_joined = first.spacing() == proc_macro2::Spacing::Joint;
            (first.as_char() == ':' && is_joined && is(second, ":")).then_some(rest)
        }
        _ => None,
    }
}

/// Returns what follows the item, statement or field that `tokens` starts with.
fn skip_item(tokens: &[TokenTree]) -> &[TokenTree] {
    // A comma ends a field, but not the generics of an item.
    const ITEM_KEYWORDS: [&str; 8] = [
        "fn", "impl", "struct", "enum", "trait", "type", "const", "static",
    ];

    let mut is_item = false;
    for (index, token) in tokens.iter().enumerate() {
        is_item |= ITEM_KEYWORDS.iter().any(|keyword| is(token, keyword));
        let is_body =
            matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace);
        if is_body || is(token, ";") || (is(token, ",") && !is_item) {
            return &tokens[index + 1..];
        }
    }
    &[]
}

fn is_cfg_test(attribute: &Group) -> bool {
    if attribute.delimiter() != Delimiter::Bracket {
        return false;
    }
    let text = attribute.stream().to_string().replace(' ', "");
    text == "cfg(test)" || text.starts_with("cfg(all(test,")
}

fn starts_with_in(group: &Group) -> bool {
    tokens_of(group)
        .first()
        .is_some_and(|first| is(first, "in"))
}

fn tokens_of(group: &Group) -> Vec<TokenTree> {
    group.stream().into_iter().collect()
}

/// Whether a token is that word or that punctuation mark.
fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(word) => word == text,
        TokenTree::Punct(mark) => text.chars().eq([mark.as_char()]),
        TokenTree::Group(_) | TokenTree::Literal(_) => false,
    }
}

//! The findings as one page. It has no script and loads nothing, and the templates escape all that goes into them.

mod arcs;
mod plot;

use std::collections::BTreeMap;

use doall::dependence::Kind;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Page;
use super::graph::Graph;
use super::heat::{Overview, percent};
use super::nest::{self, Loop, Nest};
use super::source::{Label, Source, Sources};

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
/// The lines shown before and after the marked ones.
const CONTEXT: u32 = 2;
/// A longer run of lines without a mark is left out of an excerpt.
const LONGEST_GAP: u32 = 12;

/// A label, with the class that colours it.
type Mark<'a> = (&'a Label<'a>, &'static str);

pub fn render(Page { nests, selection, overview, sources }: &Page) -> String {
    let told = [&selection.in_full[..], &selection.in_brief].concat();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { "doall: loops" @if let Some(nest) = nests.first() { " from " (nest.place()) } }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                (arrow_heads())
                h1 { "What doall did to each loop" }
                @if let Some(overview) = overview { (time_spent(overview)) }
                p { (nest::summary(nests)) }
                @if !told.is_empty() { (contents(&told)) }
                @for sentence in &selection.folded { p { (sentence) } }
                @for (number, nest) in told.iter().enumerate() { (section(number, nest, sources)) }
                @for (path, source) in &sources.files { (whole_file(path, source, nests)) }
            }
        }
    };
    page.into_string() + "\n"
}

fn arrow_heads() -> Markup {
    html! {
        svg.definitions aria-hidden="true" { defs {
            @for kind in [Kind::Flow, Kind::Anti, Kind::Output] {
                marker #(kind) viewBox="0 0 8 8" refX="7" refY="4" markerWidth="5" markerHeight="5" orient="auto" {
                    path.head.(kind) d="M0 0L8 4L0 8z" {}
                }
            }
        } }
    }
}

/// A sentence whose names in backticks are set as code.
fn prose(text: &str) -> Markup {
    html! { @for (position, part) in text.split('`').enumerate() {
        @if position % 2 == 1 { code { (part) } } @else { (part) }
    } }
}

fn badge(nest: &Nest) -> Markup {
    html! { span.badge.(nest.fate.word()) { (nest.fate.word()) } }
}

fn time_spent(overview: &Overview) -> Markup {
    html! {
        p { (overview.headline) }
        @if !overview.misses.is_empty() {
            p { (Overview::MISSES) }
            div.scroll { table {
                tr { th { "Time" } th { "Loop" } th { "Function" } th { "Cause" } }
                @for miss in &overview.misses { tr {
                    td { (percent(miss.share)) } td { (miss.place) } td { code { (miss.function) } } td { (prose(&miss.cause)) }
                } }
            } }
        }
    }
}

fn contents(nests: &[&Nest]) -> Markup {
    html! { div.scroll { table {
        tr { @if nests[0].share.is_some() { th { "Time" } } th { "Nest" } th { "Function" } th { "Result" } th { "What was done, or why not" } }
        @for (number, nest) in nests.iter().enumerate() { tr {
            @if let Some(share) = nest.share { td { (percent(share)) } }
            td { a href={ "#nest-" (number) } { (nest.place()) } }
            td { code { (nest.function) } }
            td { (badge(nest)) }
            td { (prose(&nest.outcome)) }
        } }
    } } }
}

fn loop_mark<'a>(each: &'a Loop) -> Mark<'a> {
    (&each.label, each.parallel.map_or("skipped", |parallel| if parallel { "parallel" } else { "serial" }))
}

fn section(number: usize, nest: &Nest, sources: &Sources) -> Markup {
    html! { section id={ "nest-" (number) } {
        h2 { (badge(nest)) " " (nest.place()) ", in " code { (nest.function) } }
        p.outcome { (prose(&nest.outcome)) }
        (excerpts(&Vec::from_iter(nest.loops.iter().map(loop_mark)), CONTEXT, sources))
        @for note in &nest.notes { p { b { "Note: " } (prose(note)) } }
        @for remedy in &nest.remedies { p.remedy { b { "Help: " } (prose(remedy)) } }
        @for collision in nest.loops.iter().filter_map(|each| each.collision.as_ref()) {
            p { b { "Why: " } (prose(&collision.summary)) }
            (excerpts(&[(&collision.accesses[0], "earlier"), (&collision.accesses[1], "later")], 0, sources))
        }
        @if let Some(graph) = &nest.graph { h3 { "Dependence graph" } (dependences(graph)) }
        @if !nest.spaces.is_empty() { h3 { "Iteration space" } (plot::figures(number, &nest.spaces)) }
        @if let Some(code) = nest.code { h3 { "The new loops" } pre { (code) } }
    } }
}

fn dependences(graph: &Graph) -> Markup {
    html! {
        @if graph.edges.is_empty() { p { "No two iterations touch a cell that one of them writes." } } @else {
            div.row {
                div.scroll { (arcs::draw(graph)) }
                div.scroll { table {
                    tr { th { "Kind" } th { "From" } th { "To" } th { "Distance" } th { "Carried by" } }
                    @for edge in &graph.edges { tr {
                        td.(edge.kind) { (edge.kind) }
                        td { code { (graph.nodes[edge.source].caption()) } }
                        td { code { (graph.nodes[edge.sink].caption()) } }
                        td { code { (edge.distance) } }
                        td { @if edge.carriers.is_empty() { "no loop" } @else { (edge.carriers.join(", ")) } }
                    } }
                } }
            }
        }
    }
}

/// The marks that have a place, by file and line.
fn by_place<'a>(marks: &[Mark<'a>]) -> BTreeMap<&'a str, BTreeMap<u32, Vec<Mark<'a>>>> {
    let mut files: BTreeMap<_, BTreeMap<_, Vec<_>>> = BTreeMap::new();
    for &mark in marks {
        if let Some(span) = &mark.0.span {
            files.entry(span.file).or_default().entry(span.line).or_default().push(mark);
        }
    }
    files
}

fn excerpts(marks: &[Mark], context: u32, sources: &Sources) -> Markup {
    html! {
        @for (file, lines) in by_place(marks) { div.source {
            @let numbers = Vec::from_iter(lines.keys().copied());
            @for run in numbers.chunk_by(|a, b| b - a <= LONGEST_GAP.max(2 * context)) { div.run {
                @for number in run[0].saturating_sub(context / 2)..=run[run.len() - 1] + context {
                    (line(&sources.files[file], number, lines.get(&number).map_or(&[], Vec::as_slice)))
                }
            } }
        } }
        @for (label, _) in marks.iter().filter(|mark| mark.0.span.is_none()) { p.unplaced { (prose(&label.text)) } }
    }
}

/// A line of source with its marks, if the file has it.
fn line(source: &Source, number: u32, marks: &[Mark]) -> Markup {
    let Some((text, start)) = source.line(number) else { return html! {} };
    let ranges = marks.iter().filter_map(|(label, class)| Some((label.span.as_ref()?.range.clone(), *class)));
    let mut cuts: Vec<usize> = ranges.clone().flat_map(|(range, _)| [range.start, range.end]).collect();
    cuts.extend([start, start + text.len()]);
    cuts.sort_unstable();
    cuts.dedup();
    html! { div.line {
        span.number { (number) }
        code { @for cut in cuts.windows(2) {
            @let part = &source.text[cut[0]..cut[1]];
            @match ranges.clone().find(|(range, _)| range.contains(&cut[0])) {
                Some((_, class)) => mark.(class) { (part) },
                None => (part),
            }
        } }
        @for (label, class) in marks { span.label.(class) { (prose(&label.text)) } }
    } }
}

fn whole_file(path: &str, source: &Source, nests: &[Nest]) -> Markup {
    let mut marks: Vec<Mark> = nests.iter().flat_map(|nest| &nest.loops).map(loop_mark).collect();
    marks.dedup_by(|a, b| (&a.0.span, &a.0.text) == (&b.0.span, &b.0.text));
    let Some(lines) = by_place(&marks).remove(path) else { return html! {} };
    html! { details {
        summary { "All of " (source.name) }
        div.source { @for number in (1..).take_while(|&number| source.line(number).is_some()) {
            (line(source, number, lines.get(&number).map_or(&[], Vec::as_slice)))
        } }
    } }
}

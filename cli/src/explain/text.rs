//! The findings as source excerpts, in the manner of rustc's diagnostics.

use annotate_snippets::{AnnotationKind, Element, Group, Level, Renderer, Snippet};

use super::Page;
use super::heat::percent;
use super::nest::{self, Fate, Nest};
use super::source::{Label, Sources};

/// With `colour` the text has escape codes, which a stream that is no terminal drops.
pub fn render(page: &Page, colour: bool) -> String {
    let Page { nests, selection, overview, sources } = page;
    let renderer = if colour { Renderer::styled() } else { Renderer::plain() };
    let mut text = overview.as_ref().map_or(String::new(), |overview| overview.to_text() + "\n");
    for nest in &selection.in_full {
        text += &renderer.render(&groups(nest, sources));
        text += "\n\n";
        if let Some(code) = nest.code {
            text += &format!("The new loops of `{}`:\n\n", nest.function);
            text.extend(code.lines().map(|line| format!("    {line}\n")));
            text += "\n";
        }
    }
    for nest in &selection.in_brief {
        let share = nest.share.map(|share| percent(share) + " ").unwrap_or_default();
        let vectors = nest.vectors().map(|clause| format!("; {clause}")).unwrap_or_default();
        text += &format!(
            "{share}{}: {} in `{}`: {}{vectors}\n",
            nest.place(),
            nest.fate.word(),
            nest.function,
            nest.outcome
        );
    }
    text.extend(selection.folded.iter().map(|sentence| format!("{sentence}\n")));
    if selection.in_full.len() < nests.len() {
        text += "To hear more of these, add --function NAME or --all.\n\n";
    }
    text + &nest::summary(nests) + "\n"
}

fn groups<'a>(nest: &'a Nest, sources: &'a Sources) -> Vec<Group<'a>> {
    let level = if nest.fate == Fate::Optimised { Level::NOTE } else { Level::WARNING };
    let title = level.with_name(nest.fate.word()).primary_title(format!("in `{}`: {}", nest.function, nest.outcome));
    let mut group = Group::with_title(title);
    if nest.line != 0 && nest.loops[0].label.span.is_none() {
        group = group.element(Level::NOTE.message(format!("at {}, which cannot be read", nest.place())));
    }
    let labels: Vec<&Label> = nest.loops.iter().map(|each| &each.label).collect();
    let notes = nest.notes.iter().map(|note| Level::NOTE.message(note));
    let remedies = nest.remedies.iter().map(|remedy| Level::HELP.message(remedy));
    let mut groups =
        vec![group.elements(excerpts(&labels, AnnotationKind::Primary, sources)).elements(notes).elements(remedies)];
    for collision in nest.loops.iter().filter_map(|each| each.collision.as_ref()) {
        let title = Level::INFO.with_name("why").secondary_title(&collision.summary);
        groups.push(title.elements(excerpts(&collision.accesses.each_ref(), AnnotationKind::Context, sources)));
    }
    groups
}

/// An excerpt of each file that the labels are in, then a note for each label whose source is not at hand.
fn excerpts<'a>(labels: &[&'a Label], kind: AnnotationKind, sources: &'a Sources) -> Vec<Element<'a>> {
    let placed = || labels.iter().filter_map(|label| Some((label.span.as_ref()?, &label.text)));
    let mut elements: Vec<Element> = Vec::new();
    for (position, (span, _)) in placed().enumerate() {
        if placed().take(position).all(|earlier| earlier.0.file != span.file) {
            let source = &sources.files[span.file];
            let own = placed().filter(|other| other.0.file == span.file);
            let annotations = own.map(|(span, text)| kind.span(span.range.clone()).label(text));
            elements.push(Snippet::source(&source.text).path(&source.name).annotations(annotations).into());
        }
    }
    let unplaced = labels.iter().filter(|label| label.span.is_none());
    elements.extend(unplaced.map(|label| Level::NOTE.message(&label.text).into()));
    elements
}

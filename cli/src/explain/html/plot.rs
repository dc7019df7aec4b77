//! Planes through an iteration space, as written and as transformed. The outer loop runs down and the inner across.

use std::collections::BTreeMap;

use doall::illustrate::{Point, Space};
use doall::sets::Int;
use maud::{Markup, html};

/// The pixels from one iteration to the next.
const PITCH: f64 = 38.0;
const MARGIN: f64 = 64.0;
const RADIUS: f64 = 6.0;
/// The number of colours in the style sheet.
const COLOURS: usize = 6;

/// The plots of a nest, with switches for the plane and the colouring that need no script.
pub fn figures(nest: usize, spaces: &[&Space]) -> Markup {
    let is_tiled = |space: &Space| space.tile_sides.iter().any(|&side| side > 1);
    // The plane that is open at first is one that the transformation changes, if there is any.
    let is_changed = |space: &Space| !space.new_axes.is_empty() && space.new_axes != space.axes;
    let interest = |&at: &usize| (is_changed(spaces[at]), !spaces[at].arrows.is_empty());
    let shown = (0..spaces.len()).rev().max_by_key(interest).unwrap_or(0);
    html! { div.spaces {
        @for (position, space) in spaces.iter().enumerate() { details open[position == shown] {
            summary {
                "Along " (space.axes.join(" and "))
                @for (number, (name, value)) in space.fixed.iter().enumerate() {
                    (if number == 0 { ", with " } else { ", " }) (name) " = " (value)
                }
            }
            @if is_tiled(space) {
                @let id = format!("tiles-{nest}-{position}");
                input.show-tiles type="checkbox" id=(id) checked;
                label for=(id) { " Shade the tiles" }
            }
            div.row {
                (figure(space, "As written", &space.axes, |point| &point.before))
                @if !space.new_axes.is_empty() { (figure(space, "Transformed", &space.new_axes, |point| &point.after)) }
            }
            p.legend {
                "A dot is one run of "
                @if space.statements.len() > 1 { "one of " (space.statements.len()) " statements" } @else { "a statement" }
                ". Arrows are " span.flow { "flow" } ", " span.anti { "anti" } " and " span.output { "output" }
                " dependences within this plane, less those that others imply. Dots with one number and colour form a wavefront: they could run at once."
                @if is_tiled(space) {
                    " Tiles are drawn with side 4; the real ones span "
                    @let sides = space.new_axes.iter().zip(&space.tile_sides).filter(|each| *each.1 > 1);
                    (Vec::from_iter(sides.map(|(axis, side)| format!("{side} values of {axis}"))).join(" and ")) "."
                }
            }
        } }
    } }
}

/// The values that some point has on an axis. Each gets one row or column, so a loop's step leaves no gaps.
fn ticks(space: &Space, value: impl Fn(&Point) -> Int) -> Vec<Int> {
    let mut ticks: Vec<Int> = space.points.iter().map(value).collect();
    ticks.sort_unstable();
    ticks.dedup();
    ticks
}

fn figure(space: &Space, caption: &str, axes: &[String], place: fn(&Point) -> &Vec<Int>) -> Markup {
    let across = |point: &Point| place(point).last().copied().unwrap_or(0);
    let down = |point: &Point| if axes.len() > 1 { place(point)[0] } else { 0 };
    let (columns, rows) = (ticks(space, across), ticks(space, down));
    // The statements of one iteration share a cell, along its diagonal.
    let spread = space.statements.len() as f64 - 1.0;
    let pitch = PITCH + 10.0 * spread;
    let pixel = |ticks: &[Int], value: Int| MARGIN + pitch * ticks.partition_point(|&tick| tick < value) as f64;
    let cell = |point: &Point| (pixel(&columns, across(point)), pixel(&rows, down(point)));
    let centre = |point: &Point| {
        let shift = (point.statement as f64 - spread / 2.0) * 2.8 * RADIUS;
        (cell(point).0 + shift * 0.6, cell(point).1 + shift)
    };
    let extent = |ticks: &[Int]| MARGIN + pitch * (ticks.len() as f64 - 0.4);
    let (width, height) = (extent(&columns), extent(&rows));
    let is_tiled = space.tile_sides.iter().any(|&side| side > 1);
    let cells: BTreeMap<_, _> = space.points.iter().rev().map(|point| (place(point), point)).collect();
    html! { figure.scroll {
        figcaption { (caption) }
        svg.plot width=(width) height=(height) role="img" aria-label={ (caption) ": iterations and their dependences" } {
            @for point in cells.values().filter(|_| is_tiled) {
                @let shade = point.tile.iter().fold(0, |shade, tile| 2 * shade + tile.rem_euclid(2));
                rect.tile.(format!("t{shade}")) x=(cell(point).0 - pitch / 2.0) y=(cell(point).1 - pitch / 2.0) width=(pitch) height=(pitch) {}
            }
            text.axis x=(MARGIN - RADIUS) y="14" { (axes[axes.len() - 1]) " →" }
            @for &value in &columns { text.tick x=(pixel(&columns, value)) y=(MARGIN - pitch / 2.0 - 5.0) { (value) } }
            @if axes.len() > 1 {
                text.axis x="0" y="30" { (axes[0]) " ↓" }
                @for &value in &rows { text.tick x=(MARGIN - pitch / 2.0 - 12.0) y=(pixel(&rows, value) + 4.0) { (value) } }
            }
            @for arrow in &space.arrows {
                path.arrow.(arrow.kind) d=(curve(centre(&space.points[arrow.source]), centre(&space.points[arrow.sink]), pitch)) {}
            }
            @for point in &space.points {
                @let (x, y) = centre(point);
                circle.(format!("w{}", point.wavefront % COLOURS)) cx=(x) cy=(y) r=(RADIUS + 1.0) {
                    title {
                        "line " (space.statements[point.statement])
                        @for (axis, value) in space.axes.iter().zip(&point.before) { ", " (axis) " = " (value) }
                    }
                }
                text.wave x=(x) y=(y + 3.0) { (point.wavefront) }
            }
        }
    } }
}

/// A path between the rims of two dots. A long one bends, so as not to run through the dots between.
fn curve(from: (f64, f64), to: (f64, f64), pitch: f64) -> String {
    let (dx, dy) = (to.0 - from.0, to.1 - from.1);
    let length = dx.hypot(dy).max(1.0);
    let bend = if length > 1.6 * pitch { 0.15 } else { 0.0 };
    let control = (from.0 + dx / 2.0 + dy * bend, from.1 + dy / 2.0 - dx * bend);
    let rim = |dot: (f64, f64)| {
        let share = (RADIUS + 2.0) / (control.0 - dot.0).hypot(control.1 - dot.1).max(RADIUS + 2.0);
        format!("{:.1} {:.1}", dot.0 + (control.0 - dot.0) * share, dot.1 + (control.1 - dot.1) * share)
    };
    format!("M{}Q{:.1} {:.1} {}", rim(from), control.0, control.1, rim(to))
}

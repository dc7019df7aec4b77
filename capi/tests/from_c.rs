//! Compiles C programs against the header, links them with each library, and runs them under AddressSanitizer.

use std::path::Path;
use std::process::Command;

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; set CC to a C compiler"));
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{command:?}\n{printed}{}", String::from_utf8_lossy(&output.stderr));
    printed
}

fn run(source: &str, library: &str) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let library = std::env::current_exe().unwrap().with_file_name(library);
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!(
        "{}-{}",
        source.replace('/', "-"),
        library.extension().unwrap().display()
    ));
    let mut compile = Command::new(std::env::var_os("CC").unwrap_or("cc".into()));
    compile.args([
        "-std=c11",
        "-g",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
    ]);
    compile.arg("-I").arg(root.join("include")).arg(root.join(source)).arg(&library).args(["-lm", "-lpthread", "-ldl"]);
    succeed(compile.arg("-o").arg(&program));
    succeed(&mut Command::new(program))
}

#[test]
fn the_example_runs_with_the_static_and_the_shared_library() {
    for library in ["libdoall_c.a", "libdoall_c.so"] {
        assert_eq!(run("examples/wavefront.c", library), include_str!("wavefront.expected"));
    }
}

#[test]
fn a_small_budget_changes_no_answer_but_to_exhausted_and_no_option_is_an_internal_error() {
    assert_eq!(run("tests/limits.c", "libdoall_c.so"), "a size of 2147483648 bytes is more than 2^30\n");
}

#[test]
fn misuse_gets_a_status_and_a_message() {
    assert_eq!(run("tests/misuse.c", "libdoall_c.so"), include_str!("misuse.expected"));
}

//! Finds LLVM, compiles a plugin's C++ shim (`cpp/HOST_*.cpp`) and binds its headers (`cpp/HOST_*.h`).

use std::path::{Path, PathBuf};
use std::process::{Command, exit};
use std::{env, fs, thread};

const LLVM_MAJOR: &str = "22";

/// An installation of LLVM, known by its `llvm-config`.
pub struct Llvm {
    config: PathBuf,
}

impl Llvm {
    fn find() -> Result<Llvm, String> {
        let candidates = match env::var("LLVM_CONFIG") {
            Ok(chosen) if !chosen.is_empty() => vec![chosen],
            _ => vec![
                format!("llvm-config-{LLVM_MAJOR}"),
                format!("/usr/lib/llvm-{LLVM_MAJOR}/bin/llvm-config"),
                "llvm-config".to_owned(),
            ],
        };
        let mut findings = Vec::new();
        for candidate in candidates {
            let llvm = Llvm { config: PathBuf::from(&candidate) };
            match llvm.try_ask("--version") {
                Some(version) if version.split('.').next() != Some(LLVM_MAJOR) => {
                    findings.push(format!("{candidate} is LLVM {version}"));
                }
                Some(_) if !llvm.directory("--includedir").join("llvm/Plugins/PassPlugin.h").exists() => {
                    findings.push(format!("{candidate} has no headers"));
                }
                Some(_) if !llvm.directory("--bindir").join("clang++").exists() => {
                    findings.push(format!("{candidate} has no clang++ beside it"));
                }
                Some(_) => return Ok(llvm),
                None => findings.push(format!("{candidate} does not run")),
            }
        }
        Err(findings.join("; "))
    }

    fn try_ask(&self, question: &str) -> Option<String> {
        let output = Command::new(&self.config).arg(question).output().ok()?;
        output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
    }

    fn ask(&self, question: &str) -> String {
        self.try_ask(question).unwrap_or_else(|| panic!("{} {question} failed", self.config.display()))
    }

    pub fn directory(&self, question: &str) -> PathBuf {
        self.ask(question).into()
    }
}

fn shim_files(shim: &Path, host: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(shim).expect("the cpp directory is readable").flatten();
    let ours = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(&format!("{host}_")));
    let mut files: Vec<_> = ours
        .map(|entry| entry.path())
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect();
    files.sort();
    files
}

/// Compiles `source`, unless its object was built by the same command from the same text. LLVM's headers make each
/// file take seconds.
fn compile(build: &cc::Build, source: &Path, headers: &[PathBuf], version: &str, out: &Path) -> PathBuf {
    let object = out.join(source.file_name().expect("a source has a name")).with_extension("o");
    let mut command = build.get_compiler().to_command();
    command.arg("-c").arg(source).arg("-o").arg(&object);

    let read = |path: &Path| fs::read_to_string(path).expect("the shim's files are readable");
    let mut inputs = format!("{version} {:?}\n{}", command.get_args(), read(source));
    let mut unread: Vec<_> = headers.iter().collect();
    let is_included = |header: &Path, text: &str| {
        text.contains(&format!("#include \"{}\"", header.file_name().expect("a header has a name").display()))
    };
    while let Some(at) = unread.iter().position(|header| is_included(header, &inputs)) {
        inputs += &read(unread.remove(at));
    }

    let stamp = object.with_extension("inputs");
    if !object.exists() || fs::read_to_string(&stamp).ok().as_ref() != Some(&inputs) {
        assert!(command.status().is_ok_and(|status| status.success()), "{} does not compile", source.display());
        fs::write(stamp, inputs).expect("the output directory is writable");
    }
    object
}

fn compile_shim(llvm: &Llvm, shim: &Path, host: &str, headers: &[PathBuf], out: &Path) {
    let mut build = cc::Build::new();
    build.cpp(true).debug(false).opt_level(1).flag("-fvisibility=hidden");
    if env::var_os("CXX").is_none() {
        build.compiler(llvm.directory("--bindir").join("clang++"));
    }
    for flag in llvm.ask("--cxxflags").split_whitespace() {
        match flag.strip_prefix("-I") {
            Some(directory) => build.flag("-isystem").flag(directory),
            None => build.flag(flag),
        };
    }
    if llvm.ask("--assertion-mode") == "OFF" {
        build.define("NDEBUG", None);
    }
    let version = llvm.ask("--version");
    let sources = shim_files(shim, host, "cpp");
    let objects: Vec<_> = thread::scope(|scope| {
        let jobs: Vec<_> =
            sources.iter().map(|source| scope.spawn(|| compile(&build, source, headers, &version, out))).collect();
        jobs.into_iter().map(|job| job.join().unwrap_or_else(|_| exit(1))).collect()
    });
    build.objects(objects).compile(&format!("doall_{host}_shim"));
}

fn bind_shim(llvm: &Llvm, headers: &[PathBuf], out: &Path) {
    if env::var_os("LIBCLANG_PATH").is_none() {
        // SAFETY: the build script has no other thread at this point.
        unsafe { env::set_var("LIBCLANG_PATH", llvm.directory("--libdir")) };
    }
    bindgen::builder()
        .headers(headers.iter().map(|header| header.to_string_lossy()))
        .clang_arg(format!("-I{}", llvm.ask("--includedir")))
        .allowlist_file(r".*/cpp/(llvm|mlir)_\w+\.h")
        .blocklist_type("(LLVM|Mlir).*")
        .default_enum_style(bindgen::EnumVariation::Rust { non_exhaustive: false })
        .layout_tests(false)
        .formatter(bindgen::Formatter::None)
        .generate()
        .expect("the shim's headers are valid C")
        .write_to_file(out.join("shim.rs"))
        .expect("the output directory is writable");
}

/// The LLVM to build against. Without one the build ends, with advice.
pub fn llvm() -> Llvm {
    println!("cargo::rerun-if-env-changed=LLVM_CONFIG");
    Llvm::find().unwrap_or_else(|findings| {
        println!("cargo::error=doall needs LLVM {LLVM_MAJOR} with its headers and clang, but {findings}.");
        println!(
            "cargo::error=On Debian or Ubuntu run `make build`, or install llvm-{LLVM_MAJOR}-dev, clang-{LLVM_MAJOR} \
             and libclang-{LLVM_MAJOR}-dev. For another prefix set LLVM_CONFIG to its llvm-config."
        );
        exit(0)
    })
}

/// Builds the shim of `host`, which is `llvm` or `mlir`, and leaves its bindings in `shim.rs` in the output directory.
pub fn build_shim(llvm: &Llvm, host: &str) {
    // Read as the script runs: a build directory may have been copied from another checkout, with the script in it.
    let shim = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").expect("cargo names the package")).join("../../cpp");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    println!("cargo::rerun-if-changed={}", shim.display());

    let headers = shim_files(&shim, host, "h");
    bind_shim(llvm, &headers, &out);
    compile_shim(llvm, &shim, host, &headers, &out);

    // The host has loaded this very library. A static LLVM would be a second copy, with options of its own.
    println!("cargo::rustc-link-search=native={}", llvm.ask("--libdir"));
    println!("cargo::rustc-link-lib=dylib=LLVM");
}

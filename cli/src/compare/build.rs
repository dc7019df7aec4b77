//! Builds of one program that differ only in what doall does.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use doall::host::RemarkEntry;

use super::causes;
use crate::arguments::Compare;
use crate::cleanup::Scratch;
use crate::flags::without_files;
use crate::threads::library_flags;
use crate::toolchain::{Tool, joined, optimisation_level, optimises_for_speed, run_quietly};
use crate::{output, report, response};

pub struct Build {
    pub program: PathBuf,
    /// The remark of each nest that was changed.
    pub changes: Vec<RemarkEntry>,
    /// The most regions that are replaced in any source.
    pub regions: usize,
    _directory: Scratch,
}

pub struct Builder<'a> {
    options: &'a Compare,
    /// The compiler of each file.
    tools: Vec<Tool>,
    flags: Vec<OsString>,
}

impl<'a> Builder<'a> {
    pub fn new(options: &'a Compare) -> Result<Self> {
        let tools = options.files.iter().map(|file| Tool::for_input(file)).collect::<Result<Vec<_>>>()?;
        for (tool, file) in tools.iter().zip(&options.files) {
            ensure!(tool.is_compiler(), "{} is not C, C++ or Fortran", file.display());
        }
        // The lines are for naming a region, and change no code.
        let mut flags = vec![OsString::from("-gline-tables-only")];
        flags.extend(without_files(&response::expanded(&options.flags, Path::new(""))?));
        options.threads.warn_of_pragmas(&flags);
        flags.extend(options.threads.with_pragmas.then(|| "-fopenmp".into()));
        if !optimises_for_speed(&flags) {
            optimisation_level(&flags).inspect(|it| output::warning(&format!("doall does nothing at {it}; using -O2")));
            flags.push("-O2".into());
        }
        Ok(Self { options, tools, flags })
    }

    /// The ways in which the flags let the two builds differ.
    pub fn causes(&self) -> Vec<String> {
        causes::of_flags(&self.flags, self.tools.contains(&Tool::Flang))
    }

    pub fn plain(&self) -> Result<Build> {
        self.build(|_, _| Ok(Vec::new()))
    }

    /// The build with the plugin, which changes at most `limit` regions of each source.
    pub fn with_doall(&self, limit: Option<usize>) -> Result<Build> {
        self.build(|tool, reports| {
            let mut flags = tool.plugin_flags(self.options.threads)?;
            flags.extend(tool.plugin_option(joined("-doall-report=", reports)));
            flags.extend(limit.iter().flat_map(|limit| tool.plugin_option(format!("-doall-max-regions={limit}"))));
            Ok(flags)
        })
    }

    fn build(&self, plugin_flags: impl Fn(Tool, &Path) -> Result<Vec<OsString>>) -> Result<Build> {
        let directory = Scratch::new()?;
        let (program, reports) = (directory.path().join("program"), directory.path().join("reports"));
        fs::create_dir(&reports).context("cannot make a temporary directory")?;
        let command = |tool: Tool| {
            let mut command = Command::new(tool.find()?);
            command.args(plugin_flags(tool, &reports)?);
            if tool == Tool::Flang {
                command.arg("-module-dir").arg(directory.path());
            }
            anyhow::Ok(command)
        };
        // The compiler whose run-time library the program needs links it. Sources in other languages go first.
        let linker = self.tools.iter().copied().max().unwrap_or(Tool::Clang);
        let mut link = command(linker)?;
        for (number, (&tool, file)) in self.tools.iter().zip(&self.options.files).enumerate() {
            if tool == linker {
                link.arg(file);
                continue;
            }
            let object = directory.path().join(format!("{number}.o"));
            let flags = self.flags.iter().filter(|flag| !flag.as_encoded_bytes().starts_with(b"-std="));
            let failure = format!("{} does not compile", file.display());
            run_quietly(command(tool)?.args(flags).args(["-w", "-c"]).arg(file).arg("-o").arg(&object), &failure)?;
            link.arg(object);
        }
        link.args(&self.flags).args(["-lm", "-o"]).arg(&program);
        if linker == Tool::Flang && self.tools.contains(&Tool::ClangXx) {
            link.arg("-lstdc++");
        }
        if self.options.threads.parallel {
            link.args(library_flags(&linker.find()?, &[&self.flags[..], &["/dev/null".into()]].concat())?);
        }
        run_quietly(&mut link, "the program does not build")?;

        let mut build = Build { program, changes: Vec::new(), regions: 0, _directory: directory };
        for entry in fs::read_dir(&reports)? {
            let report = report::read(&entry?.path())?;
            build.regions = build.regions.max(report.regions.iter().map(|region| region.more.recipes.len()).sum());
            build.changes.extend(report.remarks.into_iter().filter(|remark| remark.applied));
        }
        build.changes.sort_by_key(|change| (change.origin.file.clone(), change.line));
        Ok(build)
    }
}

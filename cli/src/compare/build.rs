//! Builds of one program that differ only in what doall does.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use doall::host::{Document, RemarkEntry};

use super::causes;
use super::project::Project;
use crate::arguments::Compare;
use crate::cleanup::Scratch;
use crate::flags::without_files;
use crate::threads::library_flags;
use crate::toolchain::{Tool, joined, optimisation_level, optimises_for_speed, run_quietly};
use crate::{output, report, response};

pub struct Build {
    /// The program, or the project's tree.
    pub product: PathBuf,
    /// The report of each source.
    pub reports: Vec<Document>,
    /// The remark of each nest that was changed.
    pub changes: Vec<RemarkEntry>,
    /// The most regions that are replaced in any source.
    pub regions: usize,
    directory: Scratch,
}

impl Build {
    /// How many nests were changed. One whose fallback has lanes has two remarks.
    pub fn changed_places(&self) -> usize {
        let others = |change: &RemarkEntry| {
            self.changes.iter().filter(|it| it.line == change.line && it.origin == change.origin).count()
        };
        self.changes.iter().filter(|change| change.name != "Lanes" || others(change) == 1).count()
    }
}

pub struct Builder<'a> {
    pub options: &'a Compare,
    /// Set if there is a build command in place of sources.
    pub project: Option<Project>,
    /// The compiler of each file.
    tools: Vec<Tool>,
    flags: Vec<OsString>,
}

/// The options for the plugin, or `None` for a build without it.
type Plugin<'a> = Option<&'a [OsString]>;

/// The lines are for naming a region, and change no code.
const LINES: &str = "-gline-tables-only";

impl Build {
    /// Where its runs write their profile, if they have one.
    pub fn profile(&self) -> PathBuf {
        self.directory.path().join("profile")
    }
}

impl<'a> Builder<'a> {
    pub fn new(options: &'a Compare) -> Result<Self> {
        let tools = options.files.iter().map(|file| Tool::for_input(file)).collect::<Result<Vec<_>>>()?;
        for (tool, file) in tools.iter().zip(&options.files) {
            ensure!(tool.is_compiler(), "{} is not C, C++ or Fortran", file.display());
        }
        let home = options.directory.as_deref().unwrap_or(Path::new("."));
        let project = options.build.as_ref().map(|_| Project::new(home)).transpose()?;
        let mut flags = without_files(&response::expanded(&options.flags, Path::new(""))?);
        options.threads.warn_of_pragmas(&flags);
        flags.extend(options.threads.with_pragmas.then(|| "-fopenmp".into()));
        if project.is_none() && !optimises_for_speed(&flags) {
            optimisation_level(&flags).inspect(|it| output::warning(&format!("doall does nothing at {it}; using -O2")));
            flags.push("-O2".into());
        }
        Ok(Self { options, project, tools, flags })
    }

    /// The ways in which the flags let the two builds differ.
    pub fn causes(&self) -> Vec<String> {
        let mut causes = causes::of_flags(&self.flags, self.tools.contains(&Tool::Flang));
        let unseen = "the build has -ffast-math or -ffp-contract=fast, which is flang's default; add `-- -fno-fast-math -ffp-contract=off`";
        causes.extend(self.project.as_ref().map(|_| unseen.to_owned()));
        causes
    }

    pub fn plain(&self) -> Result<Build> {
        self.build(None)
    }

    /// The build with the plugin, which changes at most `limit` regions of each source.
    pub fn with_doall(&self, limit: Option<usize>) -> Result<Build> {
        self.build(Some(&Vec::from_iter(limit.map(|limit| format!("-doall-max-regions={limit}").into()))))
    }

    /// The one whose runs write a profile.
    pub fn profiled(&self) -> Result<Build> {
        self.build(Some(&["-doall-profile-generate".into()]))
    }

    /// A file of the stage, as the user knows it.
    pub fn at_home(&self, file: &str) -> String {
        let resolved = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let moved =
            self.project.as_ref().and_then(|it| Some(it.home.join(Path::new(file).strip_prefix(it.stage()).ok()?)));
        if file.is_empty() {
            String::new()
        } else {
            resolved(moved.as_deref().unwrap_or(file.as_ref())).to_string_lossy().into_owned()
        }
    }

    fn build(&self, plugin: Plugin) -> Result<Build> {
        let directory = Scratch::new()?;
        let (product, folder) = (directory.path().join("program"), directory.path().join("reports"));
        fs::create_dir(&folder).context("cannot make a temporary directory")?;
        let options = plugin.map(|options| [options, &[joined("-doall-report=", &folder)]].concat());
        match self.project.as_ref().zip(self.options.build.as_ref()) {
            Some((project, command)) => {
                let words = |tool: Tool| Some((tool, self.compiler(tool, options.as_deref()).ok()?));
                let mut compilers = vec![(Tool::Clang, self.compiler(Tool::Clang, options.as_deref())?)];
                compilers.extend([Tool::ClangXx, Tool::Flang].into_iter().filter_map(words));
                project.build(command, &compilers, &self.flags, &product)?;
            }
            None => self.link(options.as_deref(), &product, directory.path())?,
        }

        let mut build = Build { product, reports: Vec::new(), changes: Vec::new(), regions: 0, directory };
        for entry in fs::read_dir(&folder)? {
            let mut report = report::read(&entry?.path())?;
            report::visit_origins(&mut report, |origin| origin.file = self.at_home(&origin.file));
            build.regions = build.regions.max(report.regions.iter().map(|region| region.more.recipes.len()).sum());
            build.changes.extend(report.remarks.iter().filter(|remark| remark.applied).cloned());
            build.reports.push(report);
        }
        ensure!(
            plugin.is_none() || self.project.is_none() || !build.reports.is_empty(),
            "the build compiled nothing with $CC, $CXX or $FC; make it start afresh and use them, as in --build 'make clean all CC=$CC'"
        );
        build.changes.sort_by_key(|change| (change.origin.file.clone(), change.line));
        Ok(build)
    }

    /// The words that start each of a project's commands for a compiler.
    fn compiler(&self, tool: Tool, plugin: Plugin) -> Result<Vec<OsString>> {
        let mut words = vec![tool.find()?.into()];
        if plugin.is_some() {
            let task =
                [(Tool::Clang, "cc"), (Tool::ClangXx, "c++")].iter().find(|it| it.0 == tool).map_or("fc", |it| it.1);
            words = vec![env::current_exe().context("cannot tell where doall is installed")?.into(), task.into()];
            words.extend(self.options.threads.are_wanted().then(|| "--parallel".into()));
        }
        let quiet = |flag: &str| (tool != Tool::Flang).then(|| OsString::from(flag));
        words.extend(quiet("--start-no-unused-arguments").into_iter().chain([LINES.into()]));
        words.extend(plugin.into_iter().flatten().flat_map(|option| tool.plugin_option(option)));
        words.extend(quiet("--end-no-unused-arguments"));
        Ok(words)
    }

    /// Builds the sources.
    fn link(&self, plugin: Plugin, program: &Path, directory: &Path) -> Result<()> {
        let command = |tool: Tool| {
            let mut command = Command::new(tool.find()?);
            command.arg(LINES);
            if let Some(options) = plugin {
                command.args(tool.plugin_flags(self.options.threads)?);
                command.args(options.iter().flat_map(|option| tool.plugin_option(option)));
            }
            if tool == Tool::Flang {
                command.arg("-module-dir").arg(directory);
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
            let object = directory.join(format!("{number}.o"));
            let flags = self.flags.iter().filter(|flag| !flag.as_encoded_bytes().starts_with(b"-std="));
            let failure = format!("{} does not compile", file.display());
            run_quietly(command(tool)?.args(flags).args(["-w", "-c"]).arg(file).arg("-o").arg(&object), &failure)?;
            link.arg(object);
        }
        link.args(&self.flags).args(["-lm", "-o"]).arg(program);
        if linker == Tool::Flang && self.tools.contains(&Tool::ClangXx) {
            link.arg("-lstdc++");
        }
        if self.options.threads.parallel {
            link.args(library_flags(&linker.find()?, &[&self.flags[..], &["/dev/null".into()]].concat())?);
        }
        run_quietly(&mut link, "the program does not build")
    }
}

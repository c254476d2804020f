//! Reads the memory limit of this process's control group, and what counts against it.

use std::fs;
use std::path::{Path, PathBuf};

/// Version 1 shows "no limit" as a number near 2^63.
const MAX_LIMIT: usize = 1 << 50;

/// What a version of cgroups calls things.
struct Names {
    mount: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// The lines of `memory.stat` for cached files, which the kernel drops before it kills.
    cache: [&'static str; 2],
}

const VERSION_1: Names = Names {
    mount: "sys/fs/cgroup/memory",
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    cache: ["total_active_file", "total_inactive_file"],
};

const VERSION_2: Names = Names {
    mount: "sys/fs/cgroup",
    limit: "memory.max",
    usage: "memory.current",
    cache: ["active_file", "inactive_file"],
};

pub struct Cgroup {
    folder: PathBuf,
    names: &'static Names,
}

impl Cgroup {
    /// `root` is `/`, except in tests.
    pub fn find(root: &Path) -> Option<Self> {
        let groups = fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
        groups.lines().find_map(|line| Self::from_line(root, line))
    }

    /// A line is `ID:CONTROLLERS:PATH`. Version 2 lists no controllers.
    fn from_line(root: &Path, line: &str) -> Option<Self> {
        let (_, rest) = line.split_once(':')?;
        let (controllers, path) = rest.split_once(':')?;
        let names = if controllers.is_empty() {
            &VERSION_2
        } else if controllers.split(',').any(|name| name == "memory") {
            &VERSION_1
        } else {
            return None;
        };

        // A container often has only its own group, mounted at the top.
        let mount = root.join(names.mount);
        let folder = [mount.join(path.trim_start_matches('/')), mount]
            .into_iter()
            .find(|folder| folder.join(names.limit).exists())?;
        Some(Self { folder, names })
    }

    pub fn limit(&self) -> Option<usize> {
        self.read_number(self.names.limit)
            .filter(|&limit| limit < MAX_LIMIT)
    }

    /// It includes the kernel's memory for this group's sockets, and cached files.
    pub fn usage(&self) -> Option<usize> {
        self.read_number(self.names.usage)
    }

    pub fn cached_file_bytes(&self) -> usize {
        let statistics = fs::read_to_string(self.folder.join("memory.stat")).unwrap_or_default();
        statistics
            .lines()
            .filter_map(|line| line.split_once(' '))
            .filter(|(name, _)| self.names.cache.contains(name))
            .filter_map(|(_, bytes)| bytes.parse::<usize>().ok())
            .sum()
    }

    fn read_number(&self, file: &str) -> Option<usize> {
        let text = fs::read_to_string(self.folder.join(file)).ok()?;
        text.trim().parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limit, the usage and the cache, as read from these files.
    fn read(groups: &str, folder: &str, files: [(&str, &str); 3]) -> (Option<usize>, usize, usize) {
        let root = tempfile::tempdir().unwrap();
        let folder = root.path().join(folder);
        fs::create_dir_all(root.path().join("proc/self")).unwrap();
        fs::create_dir_all(&folder).unwrap();
        fs::write(root.path().join("proc/self/cgroup"), groups).unwrap();
        for (name, text) in files {
            fs::write(folder.join(name), text).unwrap();
        }
        let cgroup = Cgroup::find(root.path()).unwrap();
        (
            cgroup.limit(),
            cgroup.usage().unwrap(),
            cgroup.cached_file_bytes(),
        )
    }

    #[test]
    fn version_2_is_read_with_and_without_a_namespace() {
        let files = |limit| {
            [
                ("memory.max", limit),
                ("memory.current", "700\n"),
                (
                    "memory.stat",
                    "anon 400\nfile 90\ninactive_file 50\nactive_file 30\n",
                ),
            ]
        };
        assert_eq!(
            read("0::/\n", "sys/fs/cgroup", files("1000\n")),
            (Some(1000), 700, 80)
        );
        assert_eq!(
            read("0::/pod/a\n", "sys/fs/cgroup/pod/a", files("max\n")),
            (None, 700, 80)
        );
    }

    #[test]
    fn version_1_is_read_where_only_the_containers_own_group_is_mounted() {
        let files = |limit| {
            [
                ("memory.limit_in_bytes", limit),
                ("memory.usage_in_bytes", "700\n"),
                (
                    "memory.stat",
                    "active_file 1\ntotal_active_file 5\ntotal_inactive_file 6\n",
                ),
            ]
        };
        let groups = "5:cpu,cpuacct:/pod/a\n4:memory:/pod/a\n0::/\n";
        let folder = "sys/fs/cgroup/memory";
        assert_eq!(read(groups, folder, files("1000\n")), (Some(1000), 700, 11));
        assert_eq!(
            read(groups, folder, files("9223372036854771712\n")),
            (None, 700, 11)
        );
    }
}

"""Runs command lines while mcc_ray can see nothing of Python that only POSIX has.

Libraries keep their access, since they have their own ways on Windows.
"""

import builtins
import sys
import types

MODULES = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
# Not POSIX, but neither is needed here, and a local Ray cannot run on Windows.
MODULES |= {"ray", "mlflow"}
NAMES = {
    "os": "O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK WNOHANG chown fchmod fdatasync fork "
    "getegid geteuid getgid getloadavg getpgid getuid killpg lockf mkfifo nice pathconf "
    "posix_fadvise pread pwrite register_at_fork sched_getaffinity sched_setaffinity setsid "
    "statvfs sysconf uname wait",
    "signal": "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGUSR1 SIGUSR2 alarm "
    "pthread_sigmask setitimer",
    "socket": "AF_UNIX",
    "time": "clock_gettime tzset",
}
real_import = builtins.__import__


def windows_import(name, scope=None, *args, **keywords):
    if not (scope or {}).get("__name__", "").startswith("mcc_ray"):
        return real_import(name, scope, *args, **keywords)
    if name.partition(".")[0] in MODULES:
        raise ModuleNotFoundError(f"No module named {name!r}")
    module = real_import(name, scope, *args, **keywords)
    if module.__name__ not in NAMES:
        return module
    lacking = NAMES[module.__name__].split()
    return types.SimpleNamespace(**{k: v for k, v in vars(module).items() if k not in lacking})


if __name__ == "__main__":
    builtins.__import__ = windows_import
    from mcc_ray import cli

    assert not hasattr(cli.os, "fork")
    for line in sys.argv[1:]:
        sys.argv = ["mcc-ray", *line.split()]
        try:
            cli.main()
        except SystemExit as end:
            if end.code:
                raise

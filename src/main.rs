fn main() -> std::process::ExitCode {
    ringway::__main()
}

def test_the_three_stage_commands_give_the_same_files_as_run(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path / "run", "--threads", 2)
    cli("harmonic", boundary_file, "-o", tmp_path / "harmonic.json")
    cli("bijective", tmp_path / "harmonic.json", "-o", tmp_path / "bijective.json")
    cli("mips", tmp_path / "bijective.json", "-o", tmp_path / "volume.json")
    for name in ("harmonic.json", "bijective.json", "volume.json"):
        assert (tmp_path / name).read_bytes() == (tmp_path / "run" / name).read_bytes()

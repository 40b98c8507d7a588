@rem The scripts in package.json begin with `exec`, so that no Unix shell stands between npm's signals and Node.
@rem cmd.exe has no such command. It finds this file in its place, which runs the rest of the line.
@%*

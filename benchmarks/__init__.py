"""Speed, memory and statistical studies. They run outside CI and write their tables into docs/."""

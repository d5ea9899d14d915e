// Shows the hint above a table only while the table is wider than its box. Phones draw no scroll bar.

for (const hint of document.querySelectorAll(".scroll-hint")) {
  const box = hint.nextElementSibling;
  const observer = new ResizeObserver(() => {
    hint.hidden = box.scrollWidth <= box.clientWidth;
  });
  observer.observe(box);
  observer.observe(box.querySelector("table"));
}

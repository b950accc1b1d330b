"""Find and press the parts of a page."""

from playwright.sync_api import expect


def box(page, task):
    return page.locator(f'.box[data-task="{task}"]')


def expect_run(page, word):
    expect(page.locator("main > .heading .badge")).to_have_text(word)


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()

//! A set of members that can be searched by range.

#[derive(Clone, Default)]
pub struct MemberSet {
    words: Vec<u64>,
    length: usize,
}

impl MemberSet {
    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn contains(&self, member: usize) -> bool {
        self.words
            .get(member / 64)
            .is_some_and(|word| word >> (member % 64) & 1 == 1)
    }

    pub fn insert(&mut self, member: usize) {
        if self.words.len() <= member / 64 {
            self.words.resize(member / 64 + 1, 0);
        }
        self.length += usize::from(!self.contains(member));
        self.words[member / 64] |= 1 << (member % 64);
    }

    pub fn remove(&mut self, member: usize) {
        if self.contains(member) {
            self.words[member / 64] &= !(1 << (member % 64));
            self.length -= 1;
        }
    }

    /// The lowest member in `start..end`.
    pub fn first_in(&self, start: usize, end: usize) -> Option<usize> {
        let mut index = start / 64;
        let mut word = self.words.get(index)? & (u64::MAX << (start % 64));
        while word == 0 {
            index += 1;
            word = *self.words.get(index).filter(|_| index * 64 < end)?;
        }
        Some(index * 64 + word.trailing_zeros() as usize).filter(|&member| member < end)
    }
}
